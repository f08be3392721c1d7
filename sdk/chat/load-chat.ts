import type { UIMessage } from "ai";
import {
  expectsAnswer,
  isObject,
  parseChatInput,
  parseSeq,
  STORE_CHUNK_TYPE,
} from "../../shared/chat-protocol.ts";
import { applyRequest } from "../../shared/chat-history.ts";
import type { ChatClient } from "./chat-client.ts";

/**
 * The saved history, with the messages that are not yet part of it. Leaves the client's state ready for
 * `reconnectToStream` to bring exactly the answers that are missing.
 */
export async function loadChat(client: ChatClient): Promise<UIMessage[]> {
  const { state } = client;
  const transcript = await client.transcript();
  state.isMissing = !transcript;
  if (!transcript) {
    state.startOver();
    client.publishState();
    return [];
  }
  const boundarySeq = parseSeq(transcript.cursors.lastOutEventId);
  // In this order, so that no answer is seen without its question.
  const outputs = await client.recordsAfter("out", boundarySeq);
  const inputs = await client.recordsAfter("in", parseSeq(transcript.cursors.lastInEventId));

  if (transcript.store !== undefined) client.mirrorStore(transcript.store, boundarySeq ?? -1);
  const answerIds: string[] = [];
  for (const { data, seqNum } of outputs) {
    if (!isObject(data)) continue;
    if (data.type === STORE_CHUNK_TYPE) client.mirrorStore(data.data, seqNum);
    if (data.type === "start" && typeof data.messageId === "string") answerIds.push(data.messageId);
  }

  let messages = transcript.messages as UIMessage[];
  const unanswered: number[] = [];
  for (const { data, seqNum } of inputs) {
    const input = parseChatInput(data);
    if (input?.kind !== "message" || !expectsAnswer(input.payload)) continue;
    // An answer under way is given its place now, or `useChat` would put it after the messages queued behind it.
    const id = unanswered.length > 0 ? answerIds.shift() : undefined;
    if (id && !messages.some((message) => message.id === id))
      messages = [...messages, { id, role: "assistant", parts: [] }];
    unanswered.push(seqNum);
    try {
      messages = applyRequest(messages, input.payload);
    } catch {
      // The agent refuses it too, and its error arrives in place of the answer.
    }
  }

  Object.assign(state, {
    boundarySeq,
    unanswered,
    stoppedThroughSeq: -1,
    mayBeStreaming: answerIds.length > 0,
  });
  client.publishState();
  return messages;
}
