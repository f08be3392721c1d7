import { Failure } from "../../shared/failure.ts";
import { randomText } from "../../shared/ids.ts";
import { errorFields, log } from "../../shared/log.ts";
import type { AttemptRef } from "../../shared/runner-protocol.ts";
import { callObject, type Outcome, stubFor } from "../support/rpc.ts";
import { StandaloneStreamClient, type StandaloneStreamRpc } from "./standalone-client.ts";
import type { Description, Slice, SliceRequest } from "./standalone-types.ts";
import {
  messageHeaders,
  messageOf,
  type ObjectRequest,
  type StreamStatus,
  type UploadOutcome,
} from "./requests.ts";
import type {
  AppendOptions,
  AppendResult,
  EditRequest,
  NewRecord,
  Page,
  Peek,
  SocketWriter,
  StreamAddress,
  UploadStart,
  Watch,
  WholeUpload,
  WriterPosition,
} from "./types.ts";

export { ANY_GRANT, decodeFrame, type Frame, type ReadGrant, type SseFormat } from "./feed-protocol.ts";
export { bytesPiece, NEWLINE, type Piece } from "./piece.ts";
export { controlEvent } from "./slices.ts";
export { Marks, Scope } from "./scope-schemas.ts";
export type {
  AppendVerdict,
  Description,
  Expiry,
  ForkPoint,
  Producer,
  Slice,
  SliceRequest,
} from "./standalone-types.ts";
export { streamFinished } from "./sequencer.ts";
export type {
  AppendOptions,
  AppendResult,
  EditRequest,
  StreamAddress,
  UploadStart,
  WriterPosition,
} from "./types.ts";

/** The object's methods. `StreamLogClient` says what each does. */
export interface StreamLogRpc extends Rpc.DurableObjectBranded, StandaloneStreamRpc {
  append(
    address: StreamAddress,
    records: NewRecord[],
    options: AppendOptions,
  ): Promise<Outcome<AppendResult>>;
  write(address: StreamAddress, upload: WholeUpload): Promise<UploadOutcome>;
  position(address: StreamAddress, clientId: string): Promise<Outcome<WriterPosition | undefined>>;
  page(address: StreamAddress, fromSeq: number): Promise<Outcome<Page>>;
  slice(address: StreamAddress, request: SliceRequest): Promise<Outcome<Slice>>;
  peek(address: StreamAddress): Promise<Outcome<Peek>>;
  watch(address: StreamAddress, watch: Watch): Promise<Outcome<{ afterSeq: number }>>;
  edit(address: StreamAddress, request: EditRequest): Promise<Outcome<void>>;
  fence(address: StreamAddress, lowest: AttemptRef): Promise<Outcome<void>>;
  noteAttached(address: StreamAddress, writer: AttemptRef, replaces: boolean): Promise<Outcome<void>>;
  finish(address: StreamAddress): Promise<Outcome<void>>;
}

export interface StreamLogBinding {
  STREAM_LOG: DurableObjectNamespace<StreamLogRpc>;
}

const OBJECT_URL = "https://stream-log/";

export interface Subscription extends StreamStatus {
  socket: WebSocket;
}

export interface UploadResult {
  position?: WriterPosition;
  /** Why the upload stopped before the end of its body. */
  failure?: Failure;
}

function resultOf(outcome: UploadOutcome): UploadResult {
  if (!("failure" in outcome)) return outcome;
  const { status, message, details } = outcome.failure;
  return { position: outcome.position, failure: new Failure(status, message, details) };
}

/** One stream, as Workers and other objects see it. */
export class StreamLogClient {
  readonly #env: StreamLogBinding;
  readonly #address: StreamAddress;

  constructor(env: StreamLogBinding, address: StreamAddress) {
    this.#env = env;
    // It travels with every call, so it is cut down to what the object needs.
    const { id, locationHint } = address.environment;
    this.#address = { ...address, environment: { id, locationHint } };
  }

  /** Stores all of the records or none. Without keys it makes one, so that its own retries are safe. */
  append(records: NewRecord[], options: AppendOptions = {}): Promise<AppendResult> {
    const call = randomText(20);
    const hasRecordKeys = records.some((record) => record.key !== undefined);
    const keyed = hasRecordKeys
      ? records.map((record, index) => ({ ...record, key: record.key ?? `${call}.${index}` }))
      : records;
    const key = options.key ?? (hasRecordKeys ? undefined : call);
    return callObject(() => this.#stub().append(this.#address, keyed, { ...options, key }));
  }

  /** Not retried here, since a body can be read only once. Its writer resumes instead. */
  async upload(start: UploadStart, body: ReadableStream | null): Promise<UploadResult> {
    const headers = messageHeaders({ kind: "upload", address: this.#address, start } satisfies ObjectRequest);
    const response = await this.#stub()
      .fetch(OBJECT_URL, { method: "POST", headers, body })
      .catch((error: unknown) => {
        log("warn", "upload_interrupted", {
          environmentId: this.#address.environment.id,
          ...errorFields(error),
        });
        throw new Failure(503, "The upload was interrupted; resume it from the last stored chunk", {
          code: "unavailable",
        });
      });
    return resultOf(messageOf<UploadOutcome>(response));
  }

  /** Safe to repeat, since a named writer's overlap is ignored. */
  write(upload: WholeUpload): Promise<UploadResult> {
    return callObject(async () => ({
      value: resultOf((await this.#stub().write(this.#address, upload)) as UploadOutcome),
    }));
  }

  position(clientId: string): Promise<WriterPosition | undefined> {
    return callObject(() => this.#stub().position(this.#address, clientId));
  }

  /** About 1 MiB of the records that exist now. */
  page({ fromSeq }: { fromSeq: number }): Promise<Page> {
    return callObject(() => this.#stub().page(this.#address, fromSeq) as Promise<Outcome<Page>>);
  }

  /** Records that exist now, as the Durable Streams protocol reads them. */
  slice(request: SliceRequest): Promise<Slice> {
    return callObject(() => this.#stub().slice(this.#address, request) as Promise<Outcome<Slice>>);
  }

  /** It does not count as a use, so it renews no TTL. */
  async describe(): Promise<Description> {
    return (await this.slice({ from: "tail", maxBytes: 0, renews: false })).stream;
  }

  /** A client that does not follow a standalone stream's name to a later stream. */
  pinnedTo(id: string): StreamLogClient {
    return this.#address.isStandalone
      ? new StreamLogClient(this.#env, { ...this.#address, pinnedId: id })
      : this;
  }

  peek(): Promise<Peek> {
    return callObject(() => this.#stub().peek(this.#address) as Promise<Outcome<Peek>>);
  }

  /** Durably arranges for the token to complete with the first data record after the cursor. */
  watch(watch: Watch): Promise<{ afterSeq: number }> {
    return callObject(() => this.#stub().watch(this.#address, watch));
  }

  /** Withdraws or moves chunks that a run wrote with "replace", and tells the readers. */
  edit(request: EditRequest): Promise<void> {
    return callObject(() => this.#stub().edit(this.#address, request));
  }

  /** Refuses the run's attempts before this one. */
  fence(lowest: AttemptRef): Promise<void> {
    return callObject(() => this.#stub().fence(this.#address, lowest));
  }

  /** The engine will tell the stream when its run and this attempt end, so the stream need not ask. */
  noteAttached(writer: AttemptRef, replaces: boolean): Promise<void> {
    return callObject(() => this.#stub().noteAttached(this.#address, writer, replaces));
  }

  /** Readers get what remains and end, appends are refused, and retention frees the storage. */
  finish(): Promise<void> {
    return callObject(() => this.#stub().finish(this.#address));
  }

  /** A socket that speaks `feed-protocol.ts`, not yet accepted. */
  subscribe(): Promise<Subscription> {
    const message = messageHeaders({ kind: "subscribe", address: this.#address } satisfies ObjectRequest);
    return callObject(async () => {
      const response = await this.#stub().fetch(OBJECT_URL, {
        headers: { upgrade: "websocket", ...message },
      });
      const outcome = messageOf<Outcome<StreamStatus>>(response);
      return "failure" in outcome
        ? outcome
        : { value: { ...outcome.value, socket: response.webSocket as WebSocket } };
    });
  }

  /** A socket that speaks `shared/writer-protocol.ts`, to be handed to the writer as it is. */
  openWriterSocket(writer: SocketWriter): Promise<WebSocket> {
    const start = { ...writer, firstIndex: 0 };
    const message = messageHeaders({
      kind: "write-socket",
      address: this.#address,
      start,
    } satisfies ObjectRequest);
    return callObject(async () => {
      const response = await this.#stub().fetch(OBJECT_URL, {
        headers: { upgrade: "websocket", ...message },
      });
      if (response.webSocket) return { value: response.webSocket };
      const outcome = messageOf<Outcome<void>>(response);
      if ("failure" in outcome) return outcome;
      throw new Failure(503, "This stream takes no socket yet; send requests instead", {
        code: "unavailable",
      });
    });
  }

  #stub(): DurableObjectStub<StreamLogRpc> {
    return stubFor(this.#env.STREAM_LOG, this.#address.environment, this.#address.name);
  }
}

export function streamLog(env: StreamLogBinding, address: StreamAddress): StreamLogClient {
  return new StreamLogClient(env, address);
}

type Place = StreamAddress["environment"];

export function standaloneAddress({ id, locationHint }: Place, name: string): StreamAddress {
  return { environment: { id, locationHint }, name: `streams/${name}`, isStandalone: true };
}

export function standaloneStream(
  env: StreamLogBinding,
  environment: Place,
  name: string,
): StandaloneStreamClient {
  const address = standaloneAddress(environment, name);
  return new StandaloneStreamClient(
    name,
    address,
    () => stubFor(env.STREAM_LOG, environment, address.name) as StandaloneStreamRpc,
  );
}
