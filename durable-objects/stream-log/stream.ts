/**
 * One stream's life. Its alarm is always set, for a delivery to retry or for retention.
 *
 * - Open: `Sequencer` numbers what arrives, `StreamStore` commits it, and `Readers` and `Watchers` pass it on.
 * - Finished: its run or session is over. Only writers with an upload still open may add records.
 * - Ended: those uploads have closed and everything is committed, so readers are told that no more will come.
 * - Expired: retention has passed, and the object deletes its storage. A stream that has not ended drops only
 *   its records, since it may be written again.
 */
import { offloadPacket } from "../../database/packet-store.ts";
import { backoffMs } from "../../shared/backoff.ts";
import { MINUTE, SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { secureRandom } from "../../shared/ids.ts";
import { BLANK_STREAM_RETENTION_MS, UPLOAD_IDLE_TIMEOUT_MS } from "../../shared/limits.ts";
import { errorFields, log } from "../../shared/log.ts";
import type { AttemptRef } from "../../shared/runner-protocol.ts";
import { readSettings, type Settings } from "../../shared/settings.ts";
import { type EngineBinding, engineFor, type LogCopy } from "../run-engine/client.ts";
import type { StorageBindings } from "../support/bindings.ts";
import { objectSql } from "../support/sql.ts";
import { Attachment, type Use } from "./attachment.ts";
import type { StreamLogBinding } from "./client.ts";
import { Edits } from "./edits.ts";
import { Fences } from "./fences.ts";
import { LogOpening } from "./log-opening.ts";
import { type Piece, valuesPiece } from "./piece.ts";
import { Readers } from "./readers.ts";
import { Sequencer, streamFinished } from "./sequencer.ts";
import { StreamStore } from "./store.ts";
import type {
  AppendOptions,
  AppendResult,
  EditRequest,
  NewRecord,
  StreamAddress,
  UploadStart,
  Watch,
  WholeUpload,
  WriterPosition,
} from "./types.ts";
import { UploadReader } from "./upload-reader.ts";
import { ValueSplitter } from "./value-splitter.ts";
import { Watchers } from "./watchers.ts";

export type StreamEnv = EngineBinding & StorageBindings & StreamLogBinding;

const FIRST_DELIVERY_RETRY_MS = 2 * SECOND;

export class Stream {
  readonly store: StreamStore;
  readonly readers: Readers;
  readonly sequencer: Sequencer;
  readonly #storage: DurableObjectStorage;
  readonly #env: StreamEnv;
  readonly #settings: Settings;
  readonly #watchers: Watchers;
  readonly #fences: Fences;
  readonly #edits: Edits;
  readonly #attachment: Attachment;
  readonly #logOpening: LogOpening;
  /** The uploads that may still add records, with their client ids. */
  readonly #uploads = new Map<UploadReader, string | undefined>();
  #committing: Promise<void> | undefined;
  #delivering: Promise<void> | undefined;
  #deliveryFailures = 0;

  constructor(ctx: DurableObjectState, env: StreamEnv, readerSockets: readonly WebSocket[]) {
    const sql = objectSql(ctx.storage);
    this.#storage = ctx.storage;
    this.#env = env;
    this.#settings = readSettings(env);
    this.store = new StreamStore(sql, Date.now());
    this.sequencer = new Sequencer(this.store, this.#settings.STREAM_MAX_BYTES);
    this.#watchers = new Watchers(sql, this.store);
    this.#fences = new Fences(sql);
    this.#edits = new Edits(sql, this.store);
    this.#attachment = new Attachment(env, this.store, this.#fences);
    this.#logOpening = new LogOpening(env, this.store);
    this.readers = new Readers(this.store, () => this.hasEnded, readerSockets);
  }

  /** Once true, the stream will never have another record. */
  get hasEnded(): boolean {
    const isFinished = this.store.state.finishedAt !== undefined;
    return isFinished && this.#uploads.size === 0 && this.sequencer.nextSeq === this.store.nextSeq;
  }

  /** Call before any use. */
  async attach(address: StreamAddress, use: Use): Promise<void> {
    this.#remember(address);
    if (address.isLog && address.runId !== undefined) {
      return this.#logOpening.open(address, address.runId, use.writer, (copy) =>
        this.#takeLog(address, copy),
      );
    }
    const attaching = this.#attachment.attach(address, use);
    if (attaching && (await attaching)) this.finish(address);
  }

  noteAttached(address: StreamAddress, writer: AttemptRef, replaces: boolean): void {
    this.#remember(address);
    if (this.store.state.attachedAs !== "writer") this.store.update({ attachedAs: "writer" });
    if (this.#fences.isUnknown(writer, replaces)) this.#fences.attach(writer, replaces, writer.attempt);
  }

  #takeLog(address: StreamAddress, { log: parts = [], isClosed }: LogCopy): void {
    try {
      for (const { clientId, lines } of parts) {
        this.sequencer.stageChunks({ clientId, firstIndex: 0 }, [valuesPiece(lines)], this.#admits(clientId));
      }
    } catch (error) {
      // The stream is full or has ended, and what it holds must still be readable.
      if (!(error instanceof Failure)) throw error;
    }
    if (parts.length > 0) this.sequencer.commit(Date.now());
    this.readers.notify();
    if (isClosed) this.finish(address);
  }

  /** Refuses the run's attempts before this one. */
  fence(address: StreamAddress, lowest: AttemptRef): void {
    this.#remember(address);
    this.#fences.raise(lowest);
  }

  async edit({ writer, edit, key }: EditRequest): Promise<void> {
    // Chunks that are only staged have no stretches yet.
    while (this.sequencer.nextSeq !== this.store.nextSeq) await this.commit();
    this.#fences.admit(writer);
    if (this.store.state.finishedAt !== undefined) throw streamFinished();
    if (edit.type === "withdraw") this.#fences.closeScopes(writer, edit.scopes);
    this.#edits.apply(writer, edit, key, Date.now());
    this.readers.notify();
  }

  async append(records: readonly NewRecord[], options: AppendOptions): Promise<AppendResult> {
    this.#fences.admit(options.writer);
    const staged = this.sequencer.stageRecords(records, options);
    await this.commit();
    return { ...staged, nextSeq: this.store.nextSeq, timestamp: this.store.lastTimestamp };
  }

  /** Stores a body's lines as they arrive. Whatever happens, the lines before a refusal are kept. */
  async receive(start: UploadStart, body: ReadableStream | null): Promise<void> {
    const { clientId } = start;
    const isFinished = this.store.state.finishedAt !== undefined;
    const upload = new UploadReader(
      body,
      isFinished ? this.#settings.STREAM_DRAIN_TIMEOUT : UPLOAD_IDLE_TIMEOUT_MS,
    );
    const isAdmitted = this.#admits(clientId);
    if (isAdmitted) this.#uploads.set(upload, clientId);
    try {
      let { firstIndex } = start;
      this.#stageChunks(start, [], isAdmitted);
      for await (const values of upload.values()) {
        try {
          this.#stageChunks({ ...start, firstIndex }, values, isAdmitted);
        } finally {
          await this.commit();
        }
        firstIndex += values.reduce((sum, piece) => sum + piece.count, 0);
      }
      // A writer with a client id sees the loss in its position and resends. Any other must be told.
      if (upload.wasTorn && clientId === undefined) {
        throw new Failure(400, "The last line has no newline, so it was not stored", {
          code: "invalid_request",
        });
      }
    } finally {
      upload.close();
      this.#uploads.delete(upload);
      if (this.hasEnded) this.readers.notify();
    }
  }

  /** As `receive`, without the cost of a body stream. */
  async write(upload: WholeUpload): Promise<void> {
    const { pieces, refusal } = new ValueSplitter().push(upload.body);
    try {
      this.#stageChunks(upload, pieces, this.#admits(upload.clientId));
    } finally {
      await this.commit();
    }
    if (refusal) throw refusal;
  }

  /** The fence is checked for each piece of an upload, since its attempt may be replaced while it is open. */
  #stageChunks(start: UploadStart, values: readonly Piece[], isAdmitted: boolean): void {
    this.#fences.admit(start.writer, start.marks);
    this.sequencer.stageChunks(start, values, isAdmitted);
  }

  /** After the run's end, only a writer whose earlier upload is still open may carry on. */
  #admits(clientId: string | undefined): boolean {
    if (this.store.state.finishedAt === undefined) return true;
    return clientId !== undefined && [...this.#uploads.values()].includes(clientId);
  }

  position(clientId: string | undefined): WriterPosition | undefined {
    return clientId === undefined ? undefined : this.store.writerPosition(clientId);
  }

  async watch(watch: Watch): Promise<{ afterSeq: number }> {
    const afterSeq = this.#watchers.add(watch, Date.now());
    await this.#wakeWatchers();
    return { afterSeq };
  }

  finish(address: StreamAddress): void {
    this.#remember(address);
    if (this.store.state.finishedAt !== undefined) return;
    this.store.update({ finishedAt: Date.now() });
    for (const upload of this.#uploads.keys()) upload.setIdleTimeout(this.#settings.STREAM_DRAIN_TIMEOUT);
    this.readers.notify();
    if (this.store.nextSeq === 0 && this.#watchers.isEmpty) this.#setExpiryAlarm();
  }

  /** Retries deliveries and applies retention. `expired` means that nothing of the stream need be kept. */
  async maintain(): Promise<"kept" | "expired"> {
    await this.#wakeWatchers();
    if (this.#deliveryFailures > 0) return "kept";
    const now = Date.now();
    if (
      this.#expiresAt() <= now &&
      this.#uploads.size === 0 &&
      !this.#committing &&
      !this.#attachment.isUnderWay &&
      !this.#logOpening.isUnderWay
    ) {
      const isUnused = this.store.nextSeq === 0 && this.store.state.epoch === 0 && this.#watchers.isEmpty;
      if (this.hasEnded || isUnused || this.store.state.address?.isDisposable) return "expired";
      // It may be written again, and its readers' cursors must then still hold.
      if (this.store.sizeBytes > 0) this.store.dropRecords(now);
    }
    this.#setExpiryAlarm();
    return "kept";
  }

  #remember(address: StreamAddress): void {
    if (this.store.state.address) return;
    this.store.update({ address });
    this.#setExpiryAlarm();
  }

  /**
   * Group commit. What is staged waits for the previous commit to be durable and then goes in one
   * transaction, so a lone writer waits for nothing and a crowd shares each sync. The output gate holds back
   * acknowledgements and readers' frames until this commit is durable too.
   */
  commit(): Promise<void> {
    this.#committing ??= this.#storage.sync().then(() => {
      this.#committing = undefined;
      this.sequencer.commit(Date.now());
      this.readers.notify();
      void this.#wakeWatchers();
    });
    return this.#committing;
  }

  /** Never rejects: the alarm, set in the same write as the record or the watcher, repeats a failed delivery. */
  #wakeWatchers(): Promise<void> | undefined {
    if (this.#delivering || !this.#watchers.mayBeDue) return this.#delivering;
    this.#setAlarm(
      Date.now() + backoffMs(this.#deliveryFailures + 1, FIRST_DELIVERY_RETRY_MS, MINUTE, secureRandom),
    );
    this.#delivering = this.#deliverAll();
    return this.#delivering;
  }

  async #deliverAll(): Promise<void> {
    // Without this, `finally` could clear `#delivering` before the caller has assigned it.
    await Promise.resolve();
    const { environment } = this.store.state.address as StreamAddress;
    try {
      for (let due = this.#watchers.nextDelivery(); due; due = this.#watchers.nextDelivery()) {
        const output = await offloadPacket(this.#env.STORAGE, environment.id, due.output);
        await engineFor(this.#env, environment)
          .completeToken({ ...due, output })
          .catch(ignoreMissingToken);
        this.#watchers.markDelivered(due.tokenId);
      }
      this.#deliveryFailures = 0;
    } catch (error) {
      this.#deliveryFailures++;
      log("warn", "watcher_delivery_failed", { environmentId: environment.id, ...errorFields(error) });
      this.#setAlarm(
        Date.now() + backoffMs(this.#deliveryFailures, FIRST_DELIVERY_RETRY_MS, MINUTE, secureRandom),
      );
    } finally {
      this.#delivering = undefined;
    }
  }

  #expiresAt(): number {
    const { createdAt, finishedAt = 0 } = this.store.state;
    return Math.max(createdAt, finishedAt, this.store.lastTimestamp) + this.#retentionMs();
  }

  /** Reading any key makes an object, so empty ones go early. The engine tells a later reader that the run ended. */
  #retentionMs(): number {
    const { finishedAt, address } = this.store.state;
    const isBlank = finishedAt !== undefined && address?.runId !== undefined && this.store.nextSeq === 0;
    return Math.min(this.#settings.STREAM_RETENTION, isBlank ? BLANK_STREAM_RETENTION_MS : Infinity);
  }

  #setExpiryAlarm(): void {
    const now = Date.now();
    const expiresAt = this.#expiresAt();
    this.#setAlarm(expiresAt > now ? expiresAt : now + this.#retentionMs());
  }

  #setAlarm(time: number): void {
    // Like any write, it is awaited by the output gate, and its failure resets the object.
    void this.#storage.setAlarm(time);
  }
}

/** The engine has dropped the token, so nothing waits on it. */
function ignoreMissingToken(error: unknown): void {
  if (!(error instanceof Failure && error.status === 404)) throw error;
}
