/**
 * What one attempt has written to output streams, and how it takes back what code that runs again wrote before.
 * Streams are named by `streamRef`, and scopes are those of `ActiveRun.scope`.
 *
 * No caller needs to wait for an edit, since it is queued in order with the attempt's chunks. One that cannot be
 * made fails the attempt, whose readers would otherwise be left with a wrong text.
 */
import type { StreamUse } from "../../shared/journal.ts";
import { ATTEMPT_HEADER } from "../../shared/runner-protocol.ts";
import { parseStreamRef, type StreamEdit } from "../../shared/withdrawal.ts";
import { ApiError, request } from "../core/http.ts";
import type { ActiveRun, AttemptStreams, StreamOnRetry } from "../core/run-context.ts";
import { streamPath } from "./paths.ts";
import { WriteOrder } from "./write-order.ts";

export interface AttemptStreamsOptions {
  /** The streams that earlier attempts wrote with "replace". */
  earlierStreams?: string[];
  onRetry?: StreamOnRetry;
  onFailure(error: unknown): void;
  /** Tells the engine of a stream before its first chunk. It never rejects. */
  announce?(use: StreamUse): Promise<void>;
}

interface ScopeWrites {
  streams: Set<string>;
  withdrawn: AbortController;
}

const STREAMS_EDITED_AT_ONCE = 8;
const EDIT_ATTEMPTS = 40;

export class StreamsOfAttempt implements AttemptStreams {
  readonly onRetry: StreamOnRetry;
  readonly #run: ActiveRun;
  readonly #options: AttemptStreamsOptions;
  readonly #orders = new Map<string, WriteOrder>();
  readonly #replaced = new Set<string>();
  readonly #scopes = new Map<string, ScopeWrites>();

  constructor(run: ActiveRun, options: AttemptStreamsOptions) {
    this.onRetry = options.onRetry ?? "append";
    this.#run = run;
    this.#options = options;
  }

  /** Withdraws all that earlier attempts wrote, except in `keptScopes`. Call it before the task's code runs. */
  withdrawEarlier(keptScopes: string[]): void {
    const edit: StreamEdit = { type: "withdraw-earlier", keptScopes };
    const edits: Promise<void>[] = [];
    for (const stream of this.#options.earlierStreams ?? []) {
      edits.push(this.orderOf(stream).edit(edit, edits.at(-STREAMS_EDITED_AT_ONCE)));
    }
  }

  /** Withdraws what these scopes wrote or restored in this attempt, and stops their pipes and later writes. */
  withdraw(scopes: string[]): void {
    const byStream = new Map<string, string[]>();
    for (const scope of scopes) {
      const { streams, withdrawn } = this.#writesOf(scope);
      withdrawn.abort(new Error("The step that was writing this stream has failed"));
      for (const stream of streams) {
        if (!byStream.get(stream)?.push(scope)) byStream.set(stream, [scope]);
      }
      streams.clear();
    }
    for (const [stream, owners] of byStream)
      void this.orderOf(stream).edit({ type: "withdraw", scopes: owners });
  }

  /** The streams that a scope wrote with "replace", or had restored. */
  streamsOf(scope: string): string[] {
    return [...(this.#scopes.get(scope)?.streams ?? [])];
  }

  /** Puts what a finished step wrote in an earlier attempt where it would be if the step ran now. */
  restore(streams: string[], scopes: string[]): void {
    for (const stream of streams) {
      for (const scope of scopes) this.#writesOf(scope).streams.add(stream);
      const order = this.orderOf(stream);
      if (order.hasWritten) order.move(scopes);
    }
  }

  /** Resolves when every edit so far has been made, or has failed the attempt. */
  async edited(): Promise<void> {
    await Promise.allSettled(Array.from(this.#orders.values(), async (order) => order.edited));
  }

  orderOf(stream: string): WriteOrder {
    let order = this.#orders.get(stream);
    if (!order)
      this.#orders.set(
        stream,
        (order = new WriteOrder(
          (edit) => this.#send(stream, edit),
          () => this.#announce(stream),
        )),
      );
    return order;
  }

  own(stream: string, scope: string): AbortSignal {
    const { streams, withdrawn } = this.#writesOf(scope);
    if (!withdrawn.signal.aborted) streams.add(stream);
    this.#replaced.add(stream);
    return withdrawn.signal;
  }

  #writesOf(scope: string): ScopeWrites {
    let writes = this.#scopes.get(scope);
    if (!writes) {
      writes = { streams: new Set(), withdrawn: new AbortController() };
      this.#scopes.set(scope, writes);
    }
    return writes;
  }

  async #announce(stream: string): Promise<void> {
    await this.#options.announce?.({ ...parseStreamRef(stream), replaces: this.#replaced.has(stream) });
  }

  async #send(stream: string, edit: StreamEdit): Promise<void> {
    const { id, attempt, client, signal } = this.#run;
    const { runId, key } = parseStreamRef(stream);
    try {
      await request("POST", streamPath(runId, "self", key, "edit"), {
        clientConfig: client,
        signal,
        retry: { maxAttempts: EDIT_ATTEMPTS },
        headers: { [ATTEMPT_HEADER]: `${id}:${attempt}` },
        json: edit,
      });
    } catch (error) {
      // The stream of another run may have ended or been deleted, and then takes no chunks either.
      if (error instanceof ApiError && (error.code === "stream_finished" || error.status === 404)) return;
      this.#options.onFailure(error);
      throw error;
    }
  }
}
