import { DurableObject } from "cloudflare:workers";
import type { AttemptRef } from "../../shared/runner-protocol.ts";
import { keepAlarm } from "../support/alarm.ts";
import { answer, type Outcome } from "../support/rpc.ts";
import { type Use, writing } from "./attachment.ts";
import { BlankStream, NEVER_WRITTEN } from "./blank-stream.ts";
import type { StreamLogRpc } from "./client.ts";
import type { ReadGrant } from "./feed-protocol.ts";
import { StandaloneStream } from "./standalone-stream.ts";
import type {
  AppendVerdict,
  Creation,
  Description,
  ForkRequest,
  Inheritance,
  StandaloneAppend,
  Slice,
  SliceRequest,
} from "./standalone-types.ts";
import type { Piece } from "./piece.ts";
import { peekLast, readPage } from "./queries.ts";
import {
  messageHeaders,
  messageOf,
  type ObjectRequest,
  type StreamStatus,
  type UploadOutcome,
} from "./requests.ts";
import { readSlice } from "./slices.ts";
import { Stream, type StreamEnv } from "./stream.ts";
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
import { isWriterSocket, WriterSockets } from "./writer-sockets.ts";

const SERVICE_RESTART = 1012;

const READING: Use = { role: "reader" };

/** The single owner of one stream's order. This class only connects a `Stream` to RPC, sockets and the alarm. */
export class StreamLog extends DurableObject<StreamEnv> implements StreamLogRpc {
  #loaded: Stream | undefined;
  readonly #writerSockets = new WriterSockets(this.ctx);
  readonly #blank = new BlankStream(this.ctx, this.env);
  readonly #standalone = new StandaloneStream(this.ctx.storage, this.env, {
    existing: () => (this.#isBlank ? undefined : this.#stream),
    open: () => this.#stream,
    dropReaders: () => this.#closeSockets(),
    erase: () => this.#erase(),
  });

  get #isBlank(): boolean {
    return !this.#loaded && this.#blank.isBlank;
  }

  /** Loaded on demand, so that an expired object does not make its tables again. */
  get #stream(): Stream {
    return (this.#loaded ??= new Stream(
      this.ctx,
      this.env,
      this.ctx.getWebSockets().filter((socket) => !isWriterSocket(this.ctx, socket)),
    ));
  }

  append(
    address: StreamAddress,
    records: NewRecord[],
    options: AppendOptions,
  ): Promise<Outcome<AppendResult>> {
    return this.#use(address, writing(options), (stream) => stream.append(records, options));
  }

  async write(address: StreamAddress, upload: WholeUpload): Promise<UploadOutcome> {
    return this.#withPosition(
      await this.#use(address, writing(upload), (stream) => stream.write(upload)),
      upload,
    );
  }

  position(address: StreamAddress, clientId: string): Promise<Outcome<WriterPosition | undefined>> {
    return this.#use(address, READING, (stream) => stream.position(clientId));
  }

  page(address: StreamAddress, fromSeq: number): Promise<Outcome<Page>> {
    if (address.runId === undefined && this.#isBlank)
      return Promise.resolve({ value: { records: [], nextSeq: fromSeq, tailSeq: 0 } });
    return this.#use(address, READING, (stream) => readPage(stream.store, fromSeq));
  }

  peek(address: StreamAddress): Promise<Outcome<Peek>> {
    if (address.runId === undefined && this.#isBlank) return Promise.resolve({ value: { nextSeq: 0 } });
    return this.#use(address, READING, (stream) => peekLast(stream.store));
  }

  watch(address: StreamAddress, watch: Watch): Promise<Outcome<{ afterSeq: number }>> {
    return this.#use(address, READING, (stream) => stream.watch(watch));
  }

  edit(address: StreamAddress, request: EditRequest): Promise<Outcome<void>> {
    // As a reader, since an edit alone is no reason to list the stream on its run.
    return this.#use(address, { ...READING, writer: request.writer }, (stream) => stream.edit(request));
  }

  fence(address: StreamAddress, lowest: AttemptRef): Promise<Outcome<void>> {
    return answer(() => this.#stream.fence(address, lowest));
  }

  noteAttached(address: StreamAddress, writer: AttemptRef, replaces: boolean): Promise<Outcome<void>> {
    return answer(() => this.#stream.noteAttached(address, writer, replaces));
  }

  finish(address: StreamAddress): Promise<Outcome<void>> {
    return answer(() => this.#stream.finish(address));
  }

  slice(address: StreamAddress, request: SliceRequest): Promise<Outcome<Slice>> {
    return answer(async () => {
      if (address.isStandalone) return this.#standalone.read(request, address.pinnedId);
      const { hasEnded } = await this.#admitReader(address);
      if (this.#isBlank) return readSlice(undefined, hasEnded, request);
      return readSlice(this.#stream.store, this.#stream.hasEnded, request);
    });
  }

  create(
    address: StreamAddress,
    creation: Creation,
  ): Promise<Outcome<{ isNew: boolean; stream: Description }>> {
    return answer(() => this.#standalone.create(address, creation));
  }

  appendWhole(append: StandaloneAppend): Promise<Outcome<AppendVerdict>> {
    return answer(() => this.#standalone.append(append));
  }

  remove(): Promise<Outcome<void>> {
    return answer(() => this.#standalone.delete());
  }

  addFork(request: ForkRequest): Promise<Outcome<Inheritance>> {
    return answer(() => this.#standalone.addFork(request));
  }

  copy(sourceId: string, fromSeq: number, endSeq: number): Promise<Outcome<Piece[]>> {
    return answer(() => this.#standalone.copy(sourceId, fromSeq, endSeq));
  }

  removeFork(forkId: string): Promise<Outcome<void>> {
    return answer(() => this.#standalone.removeFork(forkId));
  }

  override fetch(request: Request): Promise<Response> {
    const message = messageOf<ObjectRequest>(request);
    if (message.kind === "subscribe") return this.#subscribe(message.address);
    if (message.kind === "write-socket") return this.#acceptWriter(message.address, message.start);
    return this.#upload(message.address, message.start, request.body);
  }

  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): void | Promise<void> {
    if (isWriterSocket(this.ctx, socket)) return this.#writerSockets.receive(this.#stream, socket, message);
    // A grant that was on its way when the stream was deleted is not for the next one of its name.
    if (socket.readyState !== WebSocket.OPEN) return;
    (this.#isBlank ? this.#blank : this.#stream.readers).grant(
      socket,
      JSON.parse(message as string) as ReadGrant,
    );
  }

  override webSocketClose(socket: WebSocket): void {
    this.#loaded?.readers.remove(socket);
  }

  override webSocketError(socket: WebSocket): void {
    this.#loaded?.readers.remove(socket);
  }

  override alarm(): Promise<void> {
    return keepAlarm(this.ctx.storage, "StreamLog", async () => {
      if (this.#isBlank) return;
      if (this.#stream.store.state.standalone) return this.#standalone.maintain();
      if ((await this.#stream.maintain()) === "expired") await this.#erase();
    });
  }

  #closeSockets(): void {
    for (const socket of this.ctx.getWebSockets()) {
      this.#loaded?.readers.remove(socket);
      if (socket.readyState === WebSocket.OPEN) socket.close(SERVICE_RESTART, "expired");
    }
  }

  #erase(): Promise<void> {
    this.#closeSockets();
    this.#loaded = undefined;
    return this.ctx.storage.deleteAll();
  }

  async #upload(address: StreamAddress, start: UploadStart, body: ReadableStream | null): Promise<Response> {
    const outcome = await this.#use(address, writing(start), (stream) => stream.receive(start, body));
    return new Response(null, { headers: messageHeaders(this.#withPosition(outcome, start)) });
  }

  async #acceptWriter(address: StreamAddress, writer: SocketWriter): Promise<Response> {
    const outcome = await answer(() => this.#writerSockets.accept({ ...writer, address }));
    if ("failure" in outcome) return new Response(null, { headers: messageHeaders(outcome) });
    return new Response(null, { status: 101, webSocket: outcome.value });
  }

  #withPosition(outcome: Outcome<void>, { clientId }: UploadStart): UploadOutcome {
    return { ...outcome, position: this.#stream.position(clientId) };
  }

  async #subscribe(address: StreamAddress): Promise<Response> {
    const outcome = await answer(() => this.#admitReader(address));
    const headers = messageHeaders(outcome);
    if ("failure" in outcome) return new Response(null, { headers });
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server, outcome.value.hasEnded && this.#isBlank ? [NEVER_WRITTEN] : []);
    return new Response(null, { status: 101, webSocket: client, headers });
  }

  async #admitReader({ isPublicReader, ...address }: StreamAddress): Promise<StreamStatus> {
    const { runId } = address;
    if (address.isStandalone) this.#standalone.require(address.pinnedId);
    if (this.#isBlank && (isPublicReader || runId === undefined)) {
      const hasEnded = runId !== undefined && (await this.#blank.awaitRun(address, runId));
      if (this.#isBlank && (hasEnded || runId === undefined)) return { firstSeq: 0, nextSeq: 0, hasEnded };
      // The engine has counted this stream, so it may be stored, and later readers need not ask.
      const { store } = this.#stream;
      const attachedAs = address.key === undefined ? "writer" : "reader";
      if (!hasEnded && !store.state.attachedAs) store.update({ attachedAs });
    }
    const stream = this.#stream;
    await stream.attach(address, READING);
    const { store, hasEnded } = stream;
    return { firstSeq: store.state.firstSeq, nextSeq: store.nextSeq, hasEnded };
  }

  #use<T>(address: StreamAddress, use: Use, work: (stream: Stream) => T | Promise<T>): Promise<Outcome<T>> {
    return answer(async () => {
      const stream = this.#stream;
      await stream.attach(address, use);
      return work(stream);
    });
  }
}
