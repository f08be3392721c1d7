import { BACKLOG_ONLY_HEADER, WRITER_EPOCH_HEADER } from "../../shared/chat-protocol.ts";
import type { Direction, ListedRecord, SessionClaim } from "../../shared/session.ts";
import { type ApiCall, ApiError, request } from "../core/http.ts";
import type { ActiveRun } from "../core/run-context.ts";
import { RecordWriter } from "../sessions/record-writer.ts";
import { followRecords, recordsPath, sessionPath, sessionStreamPath } from "../sessions/routes.ts";
import { awaitToken } from "../tasks/wait.ts";
import type { ChatInbox } from "./inbox.ts";

/** Marks the token on which a suspended chat waits. It is only a signal, so completing it by hand loses nothing. */
const IDLE_TAG = "chat-idle";

/** An official agent's snapshot is lines of JSON, which `request` would fail to parse. */
async function fetchAsJsonString(url: string, init: RequestInit): Promise<Response> {
  const response = await fetch(url, init);
  return response.ok ? Response.json(await response.text()) : response;
}

/** All of an agent's traffic with its session. */
export class SessionLink {
  readonly claim: SessionClaim;
  readonly output: RecordWriter;
  /** Aborts when the run is cancelled, or can no longer read or write its session. */
  readonly signal: AbortSignal;
  readonly #run: ActiveRun;
  readonly #broken = new AbortController();
  #listening: AbortController | undefined;

  static async open(run: ActiveRun): Promise<SessionLink> {
    const call = { clientConfig: run.client, signal: run.signal, json: { attempt: run.attempt } };
    const { data } = await request<SessionClaim>("POST", `/api/v1/runs/${run.id}/session-claim`, call);
    return new SessionLink(run, data);
  }

  private constructor(run: ActiveRun, claim: SessionClaim) {
    this.#run = run;
    this.claim = claim;
    this.signal = AbortSignal.any([run.signal, this.#broken.signal]);
    this.output = new RecordWriter(this.#streamPath("out"), {
      clientConfig: run.client,
      signal: run.signal,
      epoch: claim.epoch,
      onFailure: (error) => this.#broken.abort(error),
    });
  }

  async loadSnapshot(): Promise<string | undefined> {
    try {
      return await this.#call<string>("GET", `${this.#path}/snapshot`, { fetch: fetchAsJsonString });
    } catch (error) {
      if (error instanceof ApiError && error.code === "no_snapshot") return undefined;
      throw error;
    }
  }

  async saveSnapshot(body: string): Promise<void> {
    await this.#call("PUT", `${this.#path}/snapshot`, {
      body,
      headers: { [WRITER_EPOCH_HEADER]: String(this.claim.epoch) },
    });
  }

  async outputAfter(seq: number | undefined): Promise<ListedRecord[]> {
    return (await this.#call<{ records: ListedRecord[] }>("GET", recordsPath(this.#streamPath("out"), seq)))
      .records;
  }

  /** Resolves once the inbox has all that was sent so far, so that a stop is seen with its message. */
  async listen(inbox: ChatInbox): Promise<void> {
    await this.#follow(inbox, this.signal, { [BACKLOG_ONLY_HEADER]: "1" });
    this.#listening = new AbortController();
    const signal = AbortSignal.any([this.signal, this.#listening.signal]);
    this.#follow(inbox, signal).catch((error: unknown) => this.#broken.abort(error));
  }

  stopListening(): void {
    this.#listening?.abort();
  }

  /** Gives up the run's concurrency until `.in` has a record after the cursor. False on a timeout. */
  async suspend(lastSeqNum: number, timeout: string): Promise<boolean> {
    const json = { session: this.claim.streamKey, io: "in", lastSeqNum, timeout, tags: [IDLE_TAG] };
    const { waitpointId } = await this.#call<{ waitpointId: string }>(
      "POST",
      `/api/v1/runs/${this.#run.id}/session-streams/wait`,
      { json },
    );
    return (await awaitToken(waitpointId)).ok;
  }

  async closure(): Promise<{ reason: string | undefined } | undefined> {
    const session = await this.#call<{ closedAt: string | null; closedReason: string | null }>(
      "GET",
      this.#path,
    );
    return session.closedAt === null ? undefined : { reason: session.closedReason ?? undefined };
  }

  async close(reason: string | undefined): Promise<void> {
    await this.#call("POST", `${this.#path}/close`, { json: { reason, callingRunId: this.#run.id } });
  }

  get #path(): string {
    return sessionPath(this.claim.streamKey);
  }

  #streamPath(direction: Direction): string {
    return sessionStreamPath(this.claim.streamKey, direction);
  }

  async #follow(inbox: ChatInbox, signal: AbortSignal, headers?: Record<string, string>): Promise<void> {
    const options = {
      path: this.#streamPath("in"),
      clientConfig: this.#run.client,
      afterSeq: inbox.cursor,
      headers,
      signal,
    };
    for await (const { seq, data } of followRecords(options)) inbox.receive(seq, data);
  }

  async #call<T>(method: string, path: string, call: ApiCall = {}): Promise<T> {
    return (
      await request<T>(method, path, { ...call, clientConfig: this.#run.client, signal: this.#run.signal })
    ).data;
  }
}
