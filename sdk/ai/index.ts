export { ChatChunkTooLargeError, isChatChunkTooLargeError } from "../sessions/record-writer.ts";
export { upsertIncomingMessage } from "./accept.ts";
export type { ChatAgentOptions, ChatBuilder } from "./builder.ts";
export { chat } from "./chat.ts";
export type { ChatNewToolResult, ChatToolCallRef } from "./history.ts";
export type { StartChatOptions, StartChatParams, StartedChat } from "./start-session.ts";
export { ai, type TaskToolOptions, type ToolCallOptions, type ToolResultContent } from "./tool.ts";
export type * from "./types.ts";
