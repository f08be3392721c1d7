/** Pushes changed runs to the hubs that watch them. What they watch is kept in memory, and costs no row. */
import { HUB_MESSAGE_CHARACTERS, MAX_RELATED_CHILDREN } from "../../../shared/limits.ts";
import type { Run } from "../../../shared/run.ts";
import type { Feature, Host } from "../feature.ts";
import { latestRevision } from "../history/change-log.ts";
import { getChildren, getRun } from "../runs/manage.ts";
import { recordOf } from "../store/runs.ts";
import type { Commit, Transaction } from "../transaction.ts";
import {
  HUB_TAG,
  type HubMessage,
  type HubRequest,
  omitFields,
  type TopicSpec,
  type TopicUpdate,
} from "./hub-protocol.ts";

function indexKeyOf(spec: TopicSpec): string {
  if ("runId" in spec) return `run/${spec.runId}`;
  if ("parentId" in spec) return `parent/${spec.parentId}`;
  return "batchId" in spec ? `batch/${spec.batchId}` : `tag/${spec.tags[0]}`;
}

/** One hub's topics, indexed so that a commit costs the same however many there are. */
class Watchlist {
  readonly #specs = new Map<number, TopicSpec>();
  readonly #index = new Map<string, Map<number, TopicSpec>>();

  add(topic: number, spec: TopicSpec): void {
    const key = indexKeyOf(spec);
    this.#specs.set(topic, spec);
    this.#index.set(key, (this.#index.get(key) ?? new Map<number, TopicSpec>()).set(topic, spec));
  }

  remove(topic: number): void {
    const spec = this.#specs.get(topic);
    if (!spec) return;
    this.#specs.delete(topic);
    const topics = this.#index.get(indexKeyOf(spec));
    topics?.delete(topic);
    if (topics?.size === 0) this.#index.delete(indexKeyOf(spec));
  }

  *topicsOf({ id, parentId, batchId, tags = [] }: Run): Generator<[number, TopicSpec]> {
    const keys = [`run/${id}`, ...Array.from(new Set(tags), (tag) => `tag/${tag}`)];
    if (parentId !== undefined) keys.push(`parent/${parentId}`);
    if (batchId !== undefined) keys.push(`batch/${batchId}`);
    for (const key of keys) {
      for (const [topic, spec] of this.#index.get(key) ?? []) {
        if (!("tags" in spec) || spec.tags.every((tag) => tags.includes(tag))) yield [topic, spec];
      }
    }
  }
}

const watchlists = new WeakMap<Host, Map<WebSocket, Watchlist>>();

function send(socket: WebSocket, text: string): void {
  try {
    socket.send(text);
  } catch {
    // It has closed. Its hub connects again, and reads what it missed.
  }
}

/** Sends a `HubMessage`, or several if it is large. A topic's runs are never parted. */
function sendUpdates(
  socket: WebSocket,
  updates: Iterable<TopicUpdate>,
  revision: number,
  isAnswer: boolean,
): void {
  let text = "";
  for (const update of updates) {
    if (text.length > HUB_MESSAGE_CHARACTERS) {
      send(socket, `{"updates":[${text}]}`);
      text = "";
    }
    text += `${text && ","}${JSON.stringify(update)}`;
  }
  send(socket, `{"updates":[${text}],"revision":${revision},"isAnswer":${isAnswer}}`);
}

/** A batch or a tag has none, since its subscribers start from Postgres. */
function firstRunsOf(tx: Transaction, spec: TopicSpec): Run[] {
  if ("parentId" in spec) return getChildren(tx, { runId: spec.parentId, limit: MAX_RELATED_CHILDREN });
  const run = "runId" in spec && getRun(tx, spec);
  return run ? [run] : [];
}

/** Each is read as it is sent, so that many large runs are never in memory together. */
function* currentRuns(host: Host, watched: HubRequest["watch"]): Generator<TopicUpdate> {
  for (const [topic, spec] of watched) {
    const runs = host.transact((tx) => firstRunsOf(tx, spec));
    if (runs.length > 0) yield [topic, runs.map((run) => omitFields(run, spec.omitted))];
  }
}

function answerHub(host: Host, socket: WebSocket, message: string): void {
  const { watch, unwatch } = JSON.parse(message) as HubRequest;
  const bySocket = watchlists.get(host) ?? new Map<WebSocket, Watchlist>();
  const watchlist = bySocket.get(socket) ?? new Watchlist();
  watchlists.set(host, bySocket.set(socket, watchlist));
  for (const [topic, spec] of watch) watchlist.add(topic, spec);
  for (const topic of unwatch) watchlist.remove(topic);
  const revision = host.transact((tx) => latestRevision(tx.sql));
  sendUpdates(socket, currentRuns(host, watch), revision, true);
}

function pushChanges(host: Host, { revision, runs }: Commit): void {
  if (revision === undefined) return;
  for (const [socket, watchlist] of watchlists.get(host) ?? []) {
    const updates = new Map<number, Run[]>();
    for (const run of runs) {
      for (const [topic, { omitted }] of watchlist.topicsOf(run)) {
        if (!updates.has(topic)) updates.set(topic, []);
        updates.get(topic)?.push(omitFields(recordOf(run), omitted));
      }
    }
    if (updates.size > 0) sendUpdates(socket, updates, revision, false);
  }
}

export const hubFeature: Feature = {
  socket: {
    tag: HUB_TAG,
    message: answerHub,
    close: (host, socket) => void watchlists.get(host)?.delete(socket),
  },
  onWake(host) {
    const message = JSON.stringify({ hasForgotten: true } satisfies HubMessage);
    for (const socket of host.ctx.getWebSockets(HUB_TAG)) send(socket, message);
  },
  afterCommit: pushChanges,
};
