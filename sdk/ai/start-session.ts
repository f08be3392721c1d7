import { CHAT_SESSION_TYPE } from "../../shared/chat-protocol.ts";
import { MAX_TAG_LENGTH, MAX_TAGS } from "../../shared/limits.ts";
import type { SessionTriggerConfig } from "../../shared/session.ts";
import type { RequestOptions } from "../core/http.ts";
import type { AnyTask } from "../core/task-types.ts";
import { sessions } from "../sessions/sessions.ts";
import type { InferChatClientData } from "./types.ts";

export interface StartChatParams<ClientData = unknown> {
  chatId: string;
  clientData?: ClientData;
}

export interface StartedChat {
  publicAccessToken: string;
  runId: string;
  sessionId: string;
}

export interface StartChatOptions extends RequestOptions {
  triggerConfig?: Partial<SessionTriggerConfig>;
}

/**
 * Makes the server function behind a transport's `startSession`. It gives a token for any `chatId`, so
 * check first that the chat is the user's. Nothing else of its argument is used, as that comes from a browser.
 */
export function createStartSessionAction<Agent extends AnyTask = AnyTask>(
  taskId: Agent["id"],
  { triggerConfig = {}, ...requestOptions }: StartChatOptions = {},
): (params: StartChatParams<InferChatClientData<Agent>>) => Promise<StartedChat> {
  return async ({ chatId, clientData }) => {
    if (typeof chatId !== "string" || chatId === "") throw new TypeError("Starting a chat needs a chatId");
    const { basePayload, tags = [] } = triggerConfig;
    const chatTag = `chat:${chatId}`;
    const hasRoom = chatTag.length <= MAX_TAG_LENGTH && tags.length < MAX_TAGS;
    const session = await sessions.start(
      {
        type: CHAT_SESSION_TYPE,
        externalId: chatId,
        taskIdentifier: taskId,
        triggerConfig: {
          ...triggerConfig,
          tags: hasRoom ? [chatTag, ...tags] : tags,
          basePayload: {
            trigger: "preload",
            ...basePayload,
            ...(clientData !== undefined && { metadata: clientData }),
            chatId,
          },
        },
      },
      requestOptions,
    );
    return { publicAccessToken: session.publicAccessToken, runId: session.runId, sessionId: session.id };
  };
}
