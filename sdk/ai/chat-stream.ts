/** `chat.stream`: the answer, written with the calls of a defined stream. */
import type { UIMessageChunk } from "ai";
import { openSession, type SessionHandle } from "../sessions/handle.ts";
import type { RealtimeDefinedStream } from "../streams/index.ts";
import { iterable, iteratorOf, type StreamSource } from "../streams/iterable-stream.ts";
import type { PipeStreamResult, WriterStreamOptions } from "../streams/output.ts";
import { chatScope, currentTurn, type LiveChat, requireChat } from "./live-chat.ts";
import { ai } from "./tool.ts";

/** The session of the agent, or of the agent whose tool triggered this run. */
export function chatSession(feature: string): SessionHandle {
  const chatId = chatScope.getStore()?.chat.chatId ?? ai.currentToolOptions()?.chatId;
  return openSession(chatId ?? requireChat(feature).chatId);
}

export function writeChunk(chat: LiveChat, chunk: UIMessageChunk): void {
  const turn = currentTurn();
  if (turn) turn.write(chunk);
  else chat.writeOutsideTurn(chunk);
}

/** Goes through the turn, so that the chunks keep their order among its others and join the saved response. */
function writeInAgent(
  chat: LiveChat,
  { execute, signal }: WriterStreamOptions<UIMessageChunk>,
): PipeStreamResult<UIMessageChunk> {
  const turn = currentTurn();
  const ended = new AbortController();
  const halted = AbortSignal.any([
    ended.signal,
    turn?.signal ?? chat.link.signal,
    ...(signal ? [signal] : []),
  ]);
  let copy: ReadableStreamDefaultController<UIMessageChunk> | undefined;
  const stream = new ReadableStream<UIMessageChunk>({
    start: (controller) => void (copy = controller),
    cancel: () => (copy = undefined),
  });
  const write = (chunk: UIMessageChunk): Promise<void> => {
    if (halted.aborted) return Promise.resolve();
    writeChunk(chat, chunk);
    copy?.enqueue(chunk);
    return chat.link.output.room();
  };
  const drain = async (source: StreamSource<UIMessageChunk>): Promise<void> => {
    const chunks = iteratorOf(source);
    halted.addEventListener("abort", () => void chunks.return?.().catch(() => {}));
    for (let next = await chunks.next(); !next.done && !halted.aborted; next = await chunks.next())
      await write(next.value);
  };
  const completion = new Promise<void>((resolve, reject) => {
    let producers = 0;
    const produce = (work: () => unknown): void => {
      producers++;
      (async () => work())().then(() => --producers === 0 && resolve(), reject);
    };
    halted.addEventListener("abort", () => resolve());
    if (halted.aborted) resolve();
    else produce(() => execute({ write, merge: (source) => produce(() => drain(source)) }));
  }).finally(() => {
    ended.abort();
    copy?.close();
  });
  if (turn) void turn.include(completion);
  else chat.defer(completion);
  return {
    stream: iterable(stream),
    async waitUntilComplete() {
      await completion;
      return { lastEventId: (await chat.link.output.flush())?.toString() };
    },
  };
}

function writer(options: WriterStreamOptions<UIMessageChunk>): PipeStreamResult<UIMessageChunk> {
  const chat = chatScope.getStore()?.chat;
  if (chat) return writeInAgent(chat, options);
  return chatSession("chat.stream").out.writer(options as never) as PipeStreamResult<UIMessageChunk>;
}

/** `target` and the run id are ignored, since a chat has one output whichever run writes it. */
export const chatStream: RealtimeDefinedStream<UIMessageChunk> = {
  id: "chat",
  writer,
  pipe: (source, options) => writer({ ...options, execute: ({ merge }) => merge(source) }),
  async append(chunk) {
    const chat = chatScope.getStore()?.chat;
    if (!chat) return chatSession("chat.stream").out.append(chunk);
    writeChunk(chat, chunk);
    await chat.link.output.flush();
  },
  read: async (_runId, options) => chatSession("chat.stream").out.read<UIMessageChunk>(options),
};
