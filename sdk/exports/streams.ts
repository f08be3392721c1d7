export { type InferStreamType, type RealtimeDefinedStream, streams } from "../streams/index.ts";
export {
  type InferInputStreamType,
  type InputStreamOnceOptions,
  type InputStreamOnceResult,
  InputStreamTimeoutError,
  type InputStreamWaitOptions,
  type RealtimeDefinedInputStream,
} from "../streams/input.ts";
export type { AsyncIterableStream } from "../streams/iterable-stream.ts";
export type {
  AppendStreamOptions,
  PipeStreamOptions,
  PipeStreamResult,
  ReadStreamOptions,
  WriterStreamOptions,
} from "../streams/output.ts";
export type { StreamWriteResult } from "../streams/writer.ts";
