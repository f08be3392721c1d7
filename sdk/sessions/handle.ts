import { CONTROL_HEADER, controlOf, type Header } from "../../shared/chat-protocol.ts";
import { randomText } from "../../shared/ids.ts";
import { MAX_CHANNEL_NAME_LENGTH } from "../../shared/limits.ts";
import { CHANNEL_NAME } from "../../shared/session.ts";
import { resolveClient } from "../core/config.ts";
import { type RequestOptions, request } from "../core/http.ts";
import { forJson } from "../core/values.ts";
import type { InputHandler } from "../streams/inbox.ts";
import {
  type InputStreamIdleWaitOptions,
  type InputStreamOnceOptions,
  type InputStreamOnceResult,
  type InputStreamWaitOptions,
  inputReceiver,
} from "../streams/input.ts";
import type { AsyncIterableStream, StreamSource } from "../streams/iterable-stream.ts";
import {
  type PipeStreamResult,
  type StreamSink,
  type WriterStreamOptions,
  writeThrough,
} from "../streams/output.ts";
import { readPath } from "../streams/read.ts";
import type { Unwrappable } from "../tasks/results.ts";
import type { TokenResult } from "../tasks/wait.ts";
import { sessionStreamPath } from "./routes.ts";
import { RecordWriter } from "./record-writer.ts";

type WriteOptions = { signal?: AbortSignal; requestOptions?: RequestOptions };

export interface ReadSessionOptions<T> extends WriteOptions {
  /** Start after this record. */
  lastEventId?: string | number;
  /** Ends the read after this long without a record: 1 to 600, by default 60. */
  timeoutInSeconds?: number;
  /** Sees each value with the `id` from which a later read can go on. */
  onPart?: (part: { id: string; chunk: T; timestamp: number }) => void;
  onControl?: (event: { subtype: string; headers: Header[]; seqNum: number; timestamp: number }) => void;
}

/** What runs write and clients read. Writing needs a secret key. */
export interface SessionOutput<T = unknown> {
  append(value: T, options?: WriteOptions): Promise<void>;
  pipe(source: StreamSource<T>, options?: WriteOptions): PipeStreamResult<T>;
  writer(options: WriteOptions & Pick<WriterStreamOptions<T>, "execute">): PipeStreamResult<T>;
  /** Writes a record that readers get through `onControl`. */
  writeControl(
    subtype: string,
    headers?: Header[],
    options?: WriteOptions,
  ): Promise<{ lastEventId?: string }>;
  read<Value = T>(options?: ReadSessionOptions<Value>): Promise<AsyncIterableStream<Value>>;
}

/** What clients write and runs read, as an input stream. Each run receives it from its first record. */
export interface SessionInput<T = unknown> {
  on<Value = T>(handler: InputHandler<Value>): { off: () => void };
  once<Value = T>(options?: InputStreamOnceOptions): Unwrappable<InputStreamOnceResult<Value>, Value>;
  peek<Value = T>(): Value | undefined;
  wait<Value = T>(options?: InputStreamWaitOptions): Unwrappable<TokenResult<Value>, Value>;
  waitWithIdleTimeout<Value = T>(options: InputStreamIdleWaitOptions): Promise<TokenResult<Value>>;
  /** On the session's own input, this starts a run if none is live. */
  send(value: T, requestOptions?: RequestOptions): Promise<void>;
}

export interface SessionStreams<In = unknown, Out = unknown> {
  in: SessionInput<In>;
  out: SessionOutput<Out>;
}

export interface SessionChannel<In = unknown, Out = unknown> {
  name: string;
  /** Never present: it only lets the types be inferred. */
  readonly "~types"?: { in: In; out: Out };
}

export interface SessionHandle<In = unknown, Out = unknown> extends SessionStreams<In, Out> {
  id: string;
  /** Another pair of streams, which never starts or wakes a run. */
  channel<ChannelIn = unknown, ChannelOut = unknown>(
    channel: string | SessionChannel<ChannelIn, ChannelOut>,
  ): SessionStreams<ChannelIn, ChannelOut> & { name: string };
}

function openOutput<T>(path: string): SessionOutput<T> {
  const openWriter = ({ requestOptions, signal }: WriteOptions = {}): RecordWriter =>
    new RecordWriter(path, { signal, ...requestOptions });
  const finish = async (writer: RecordWriter): Promise<{ lastEventId?: string }> => ({
    lastEventId: (await writer.flush())?.toString(),
  });
  const writer: SessionOutput<T>["writer"] = (options) =>
    writeThrough((signal): StreamSink => {
      const records = openWriter({ ...options, signal });
      return {
        push: (value) => records.write(value),
        get isFull() {
          return records.isFull;
        },
        room: () => records.room(),
        flush: () => finish(records),
      };
    }, options);
  return {
    writer,
    pipe: (source, options) => writer({ ...options, execute: ({ merge }) => merge(source) }),
    async append(value, options) {
      await writer({ ...options, execute: ({ write }) => write(value) }).waitUntilComplete();
    },
    writeControl(subtype, headers = [], options) {
      const records = openWriter(options);
      records.writeControl([[CONTROL_HEADER, subtype], ...headers]);
      return finish(records);
    },
    read<Value>({ requestOptions, onPart, onControl, ...options }: ReadSessionOptions<Value> = {}) {
      const read = {
        ...requestOptions,
        ...options,
        path,
        clientConfig: resolveClient(requestOptions?.clientConfig),
      };
      return readPath<Value>(read, (record) => {
        const { seq, timestamp, headers } = record;
        const subtype = controlOf(record);
        if (subtype !== undefined) {
          onControl?.({ subtype, headers, seqNum: seq, timestamp });
          return [];
        }
        onPart?.({ id: String(seq), chunk: record.data as Value, timestamp });
        return [record.data as Value];
      });
    },
  };
}

function openInput<T>(session: string, channel: string | undefined): SessionInput<T> {
  const path = sessionStreamPath(session, "in", channel);
  const receiver = inputReceiver<T>({
    id: `${channel ?? session}.in`,
    path: () => path,
    async createWait(run, lastSeqNum, options) {
      if (channel !== undefined)
        throw new Error("A side channel cannot wake a run: use on() or once() instead of waiting");
      const { data } = await request<{ waitpointId: string; afterSeqNum: number }>(
        "POST",
        `/api/v1/runs/${run.id}/session-streams/wait`,
        {
          clientConfig: run.client,
          json: { ...options, session, io: "in", lastSeqNum },
        },
      );
      return data;
    },
  });
  return {
    ...(receiver as Omit<SessionInput<T>, "send">),
    async send(value, requestOptions) {
      const headers = { "x-part-id": randomText(24) };
      await request("POST", `${path}/append`, {
        ...requestOptions,
        headers,
        body: JSON.stringify(forJson(value, "value")),
      });
    },
  };
}

export function defineChannel<Types extends { in?: unknown; out?: unknown } = object>(
  name: string,
): SessionChannel<Types["in"], Types["out"]> {
  if (CHANNEL_NAME.test(name)) return { name };
  throw new TypeError(
    `"${name}" cannot name a channel: use 1 to ${MAX_CHANNEL_NAME_LENGTH} letters, digits, dots, hyphens and underscores`,
  );
}

/** Makes no request. */
export function openSession<In = unknown, Out = unknown>(id: string): SessionHandle<In, Out> {
  const streams = <I, O>(channel?: string): SessionStreams<I, O> => ({
    in: openInput(id, channel),
    out: openOutput(sessionStreamPath(id, "out", channel)),
  });
  return {
    id,
    ...streams<In, Out>(),
    channel<ChannelIn, ChannelOut>(channel: string | SessionChannel<ChannelIn, ChannelOut>) {
      const { name } = defineChannel(typeof channel === "string" ? channel : channel.name);
      return { name, ...streams<ChannelIn, ChannelOut>(name) };
    },
  };
}
