/**
 * The life of a standalone stream. Unlike a run's, it exists only between its creation and its deletion or expiry, and
 * a call to one that does not exist stores nothing. The alarm tells the listing and a fork's source.
 */
import { MINUTE, SECOND } from "../../shared/durations.ts";
import { Failure, notFound } from "../../shared/failure.ts";
import { randomText, secureRandom } from "../../shared/ids.ts";
import { readSettings } from "../../shared/settings.ts";
import { MAX_LINEAGE, mediaTypeOf } from "../../shared/stream-offset.ts";
import { objectSql } from "../support/sql.ts";
import { judgeAppend } from "./append-rules.ts";
import { Forks, inheritanceOf, piecesToCopy } from "./forks.ts";
import { Listing } from "./listing.ts";
import { standaloneStream } from "./client.ts";
import type {
  AppendVerdict,
  Creation,
  Description,
  ForkPoint,
  ForkRequest,
  Inheritance,
  StandaloneAppend,
  StandaloneState,
  Slice,
  SliceRequest,
} from "./standalone-types.ts";
import type { Piece } from "./piece.ts";
import { describe, readSlice } from "./slices.ts";
import type { Stream, StreamEnv } from "./stream.ts";
import type { StreamAddress } from "./types.ts";

/** The object's storage, which a stream's deletion empties and a later creation fills again. */
export interface StreamHost {
  existing(): Stream | undefined;
  open(): Stream;
  dropReaders(): void;
  erase(): Promise<void>;
}

const DEFAULT_CONTENT_TYPE = "application/octet-stream";
/** A stream outlives its TTL by at most this part of it, or a minute. */
const TTL_SLACK = 0.1;

function conflict(message: string): Failure {
  return new Failure(409, message, { code: "conflict" });
}

function forkKey(fork: ForkPoint | undefined): string {
  return JSON.stringify([fork?.source, fork?.offset?.seq, fork?.subOffset]);
}

function isSameCreation(creation: Creation, standalone: StandaloneState, isClosed: boolean): boolean {
  const {
    fork,
    ttlSeconds,
    expiresAt,
    contentType = fork ? standalone.contentType : DEFAULT_CONTENT_TYPE,
  } = creation;
  const inheritsExpiry = fork && ttlSeconds === undefined && expiresAt === undefined;
  return (
    mediaTypeOf(contentType) === mediaTypeOf(standalone.contentType) &&
    forkKey(fork) === forkKey(standalone.fork) &&
    creation.closes === isClosed &&
    (inheritsExpiry || (ttlSeconds === standalone.ttlSeconds && expiresAt === standalone.expiresAt))
  );
}

export class StandaloneStream {
  readonly #storage: DurableObjectStorage;
  readonly #env: StreamEnv;
  readonly #host: StreamHost;
  readonly #forks: Forks;
  readonly #listing: Listing;
  #retentionMs: number | undefined;
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(storage: DurableObjectStorage, env: StreamEnv, host: StreamHost) {
    this.#storage = storage;
    this.#env = env;
    this.#host = host;
    this.#listing = new Listing(env);
    this.#forks = new Forks(objectSql(storage));
  }

  async create(address: StreamAddress, creation: Creation): Promise<{ isNew: boolean; stream: Description }> {
    const created = !this.#live() && (await this.#inTurn(() => this.#createIfAbsent(address, creation)));
    if (created) return { isNew: true, stream: created };
    const { stream, standalone } = this.require();
    if (!isSameCreation(creation, standalone, stream.hasEnded))
      throw conflict("The stream exists with other settings");
    return { isNew: false, stream: describe(stream.store, stream.hasEnded) };
  }

  async append(append: StandaloneAppend): Promise<AppendVerdict> {
    const { stream, standalone } = this.require();
    const { sequencer } = stream;
    const { pieces, closes, producer, writerSeq } = append;
    const last = producer && sequencer.producer(producer.id);
    const verdict = judgeAppend(append, standalone, sequencer.state, last);
    if (verdict === "stored")
      sequencer.stageWhole(pieces, { producer, writerSeq, closesAt: closes ? Date.now() : undefined });
    if (verdict === "stored" || verdict === "repeat") this.#renew(stream, standalone);
    const result = {
      verdict,
      tail: { seq: sequencer.nextSeq, lineage: standalone.lineage },
      isClosed: sequencer.state.finishedAt !== undefined,
      producer: verdict === "stored" ? producer : last,
    };
    // A repeat or a refusal may rest on what is only staged.
    await stream.commit();
    return result;
  }

  read(request: SliceRequest, id: string | undefined): Slice {
    const { stream, standalone } = this.require(id);
    if (request.renews) this.#renew(stream, standalone);
    return readSlice(stream.store, stream.hasEnded, request);
  }

  delete(): void {
    this.#change(this.require().stream, { phase: "deleted" });
    this.#host.dropReaders();
    this.#setAlarm(Date.now());
  }

  addFork(request: ForkRequest): Inheritance {
    const { store, hasEnded } = this.#requireSource();
    const inheritance = inheritanceOf(store, describe(store, hasEnded), request);
    this.#forks.add(request.forkId);
    return inheritance;
  }

  copy(sourceId: string, fromSeq: number, endSeq: number): Piece[] {
    return piecesToCopy(this.#requireSource(sourceId).store, fromSeq, endSeq);
  }

  removeFork(forkId: string): void {
    if (!this.#host.existing()) return;
    this.#forks.remove(forkId);
    if (!this.#live()) this.#setAlarm(Date.now());
  }

  /** Postgres is told between turns, so that no creation waits for it. */
  async maintain(): Promise<void> {
    const { isLive, isFree, state } = await this.#inTurn(async () => {
      const isLive = this.#live() !== undefined;
      return {
        isLive,
        isFree: !isLive && (await this.#clearAway()),
        state: this.#host.existing()?.store.state,
      };
    });
    if (!state) return;
    const { address, standalone, createdAt } = state;
    if (address && standalone && !(isLive && standalone.isListed)) {
      const retryAt = await this.#listing.report(address, { ...standalone, createdAt }, isLive);
      if (retryAt !== undefined) return this.#setAlarm(retryAt);
    }
    await this.#inTurn(async () => {
      const stream = this.#host.existing();
      if (!stream || stream.store.state.standalone?.id !== standalone?.id) return this.#setAlarm(Date.now());
      if (isFree) return this.#host.erase();
      if (!isLive) return;
      const live = this.#live();
      if (live && !live.standalone.isListed) this.#change(stream, { isListed: true });
      this.#setAlarm(live ? this.#expiresAt(stream, live.standalone) : Date.now());
    });
  }

  /** Throws unless the stream is live and, if an id is given, is still that one. */
  require(id?: string): { stream: Stream; standalone: StandaloneState } {
    const live = this.#live();
    if (live && (id === undefined || id === live.standalone.id)) return live;
    if (live || !this.#hasForks) throw notFound("Stream");
    throw new Failure(410, "The stream was deleted, and its forks keep its name in use", { code: "gone" });
  }

  get #hasForks(): boolean {
    return this.#host.existing() !== undefined && !this.#forks.isEmpty;
  }

  #requireSource(id?: string): Stream {
    if (!this.#live() && this.#hasForks) throw conflict("The stream to fork has been deleted");
    return this.require(id).stream;
  }

  #live(): { stream: Stream; standalone: StandaloneState } | undefined {
    const stream = this.#host.existing();
    const standalone = stream?.store.state.standalone;
    if (!stream || standalone?.phase !== "live") return undefined;
    return Date.now() < this.#expiresAt(stream, standalone) ? { stream, standalone } : undefined;
  }

  /** Creating and clearing away both wait on other services, and must not overlap. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.#lastTurn.then(work);
    this.#lastTurn = turn.catch(() => {});
    return turn;
  }

  async #createIfAbsent(address: StreamAddress, creation: Creation): Promise<Description | false> {
    if (this.#live()) return false;
    if (!(await this.#clearAway())) throw conflict("A deleted stream's forks keep this name in use");
    if (this.#host.existing()) await this.#host.erase();
    const { pieces, closes, contentType = DEFAULT_CONTENT_TYPE, ...settings } = creation;
    const stream = this.#host.open();
    const id = randomText(20);
    const lineage = 1 + Math.floor(secureRandom() * MAX_LINEAGE);
    const standalone: StandaloneState = {
      ...settings,
      contentType,
      id,
      lineage,
      phase: "copying",
      usedUntil: 0,
    };
    stream.store.update({ address, standalone });
    // It lists the stream, or clears away a creation that failed or was interrupted.
    this.#setAlarm(Date.now());
    if (creation.fork)
      await this.#inherit(stream, standalone, {
        ...creation.fork,
        forkId: id,
        contentType: creation.contentType,
      });
    stream.sequencer.stageWhole(pieces, { closesAt: closes ? Date.now() : undefined });
    stream.sequencer.commit(Date.now());
    this.#change(stream, { phase: "live", usedUntil: Date.now() });
    return describe(stream.store, stream.hasEnded);
  }

  async #inherit(stream: Stream, standalone: StandaloneState, request: ForkRequest): Promise<void> {
    const { store, sequencer } = stream;
    const from = standaloneStream(
      this.#env,
      (store.state.address as StreamAddress).environment,
      request.source,
    );
    const { source, endSeq, partial } = await from.addFork(request);
    while (store.nextSeq < endSeq) {
      const pieces = await from.copy(source.id, store.nextSeq, endSeq);
      if (pieces.length === 0) throw new Error("A fork's source lacks records that it promised");
      sequencer.stageCopies(pieces);
      sequencer.commit(Date.now());
    }
    const { ttlSeconds, expiresAt } =
      (standalone.ttlSeconds ?? standalone.expiresAt) === undefined ? source : standalone;
    this.#change(stream, { contentType: source.contentType, lineage: source.lineage, ttlSeconds, expiresAt });
    if (partial) sequencer.stageWhole([partial], {});
  }

  /** Empties a stream that is not live, and says whether its name is free of forks. Safe to repeat. */
  async #clearAway(): Promise<boolean> {
    const stream = this.#host.existing();
    if (!stream) return true;
    const { address, standalone } = stream.store.state;
    if (address && standalone) {
      this.#change(stream, { phase: "deleted" });
      this.#host.dropReaders();
      await stream.commit();
      stream.store.dropRecords(Date.now());
      if (!this.#forks.isEmpty) return false;
      if (standalone.fork)
        await standaloneStream(this.#env, address.environment, standalone.fork.source).removeFork(
          standalone.id,
        );
    }
    return true;
  }

  #expiresAt(
    { store }: Stream,
    { ttlSeconds = Infinity, expiresAt = Infinity, usedUntil }: StandaloneState,
  ): number {
    const { createdAt, finishedAt = 0 } = store.state;
    this.#retentionMs ??= readSettings(this.#env).STREAM_RETENTION;
    const keptUntil = Math.max(createdAt, finishedAt, store.lastTimestamp) + this.#retentionMs;
    return Math.min(keptUntil, expiresAt, usedUntil + ttlSeconds * SECOND);
  }

  #renew(stream: Stream, { ttlSeconds, usedUntil }: StandaloneState): void {
    const now = Date.now();
    if (ttlSeconds === undefined || now <= usedUntil) return;
    this.#change(stream, { usedUntil: now + Math.min(ttlSeconds * SECOND * TTL_SLACK, MINUTE) });
  }

  #change({ store }: Stream, changes: Partial<StandaloneState>): void {
    store.update({ standalone: { ...(store.state.standalone as StandaloneState), ...changes } });
  }

  #setAlarm(time: number): void {
    void this.#storage.setAlarm(time);
  }
}
