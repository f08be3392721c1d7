import { runNumberOf } from "../../shared/ids.ts";

/**
 * A subscriber has every change up to `revision`. It is partway through the next one in the engine's log,
 * or partway through the changes up to `upTo` in Postgres. The server keeps nothing about it.
 */
export type FeedCursor =
  | { source: "log"; revision: number; index: number }
  | { source: "history"; revision: number; upTo: number; lastId: string };

export const START: FeedCursor = { source: "log", revision: -1, index: 0 };

export function formatCursor(cursor: FeedCursor): string {
  if (cursor.source === "log") return `${cursor.revision}_${cursor.index}`;
  return `${cursor.revision}_${cursor.upTo}_${cursor.lastId}`;
}

export function parseCursor(text: string): FeedCursor | undefined {
  const [, first, second, lastId] = /^(\d{1,15})_(\d{1,15})(?:_(\w+))?$/.exec(text) ?? [];
  if (first === undefined) return undefined;
  const revision = Number(first);
  if (lastId === undefined) return { source: "log", revision, index: Number(second) };
  return runNumberOf(lastId) === undefined
    ? undefined
    : { source: "history", revision, upTo: Number(second), lastId };
}
