export { useTriggerChatTransport } from "./react.ts";
export * from "./transport.ts";
