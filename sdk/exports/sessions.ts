export { ChatChunkTooLargeError, isChatChunkTooLargeError } from "../sessions/chunk-too-large.ts";
export type {
  ReadSessionOptions,
  SessionChannel,
  SessionHandle,
  SessionInput,
  SessionOutput,
  SessionStreams,
} from "../sessions/handle.ts";
export {
  type ListSessionsOptions,
  type SessionObject,
  type StartedSession,
  type StartSessionOptions,
  sessions,
} from "../sessions/sessions.ts";
