export type { InferChatClientData, InferChatUIMessage } from "../ai/types.ts";
export { TriggerChatTransport } from "./transport.ts";
export type * from "./types.ts";
