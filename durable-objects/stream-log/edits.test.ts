import fc from "fast-check";
import { expect, test } from "vitest";
import { isInRanges, isWithdrawalNotice, rangesOfNotice, type StreamEdit } from "../../shared/withdrawal.ts";
import { nodeSql } from "../../test/support/node-sql.ts";
import { migrateObject } from "../support/sql.ts";
import { Edits } from "./edits.ts";
import { valuesPiece } from "./piece.ts";
import { peekLast, readPage } from "./queries.ts";
import { STREAM_SCHEMA } from "./schema.ts";
import { Sequencer } from "./sequencer.ts";
import { StreamStore } from "./store.ts";

function openStream(sql = nodeSql(), maxBytes = Infinity) {
  const store = new StreamStore(sql, 0);
  const sequencer = new Sequencer(store, maxBytes);
  const write = (writer, scope: string | null, values: unknown[]) => {
    const lines = [valuesPiece(values.map((value) => JSON.stringify(value)))];
    sequencer.stageChunks({ firstIndex: 0, writer, marks: [[0, scope]] }, lines, true);
  };
  const edit = (writer, change: StreamEdit, key: string) =>
    new Edits(sql, store).apply(writer, change, key, 0);
  return { sql, store, write, edit, commit: () => sequencer.commit(0) };
}

/** Holds what it has read, less what it is told has gone. */
class Reader {
  held: { seq: number; value: unknown }[] = [];
  chunksRead = 0;
  #nextSeq = 0;

  catchUp(store: StreamStore, pageBytes: number): unknown[] {
    while (this.#nextSeq < store.nextSeq) {
      const { records, nextSeq } = readPage(store, this.#nextSeq, pageBytes);
      expect(nextSeq).toBeGreaterThan(this.#nextSeq);
      this.#nextSeq = nextSeq;
      for (const record of records) {
        if (isWithdrawalNotice(record)) {
          const ranges = rangesOfNotice(record);
          this.held = this.held.filter(({ seq }) => !isInRanges(ranges, seq));
        } else {
          this.chunksRead++;
          this.held.push({ seq: record.seq, value: JSON.parse(record.body).data });
        }
      }
    }
    return this.held.map(({ value }) => value);
  }
}

const scopes = fc.subarray(["", "a", "b", "c"]);
const runId = fc.constantFrom("parent", "child");
const edit = fc.oneof(
  fc.record({ type: fc.constant("withdraw-earlier" as const), keptScopes: scopes }),
  fc.record({ type: fc.constant("withdraw" as const), scopes }),
  fc.record({
    type: fc.constant("move" as const),
    groups: fc.shuffledSubarray([["a"], ["b", "c"], [""]]),
  }),
);
const write = fc.record({
  runId,
  scope: fc.constantFrom(null, "", "a", "b", "c"),
  count: fc.oneof({ weight: 20, arbitrary: fc.integer({ min: 1, max: 4 }) }, fc.constant(1100)),
});
const action = fc.record({
  writes: fc.array(write, { maxLength: 4 }),
  restarts: fc.boolean(),
  edited: fc.option(fc.record({ runId, edit }), { freq: 3 }),
  reads: fc.boolean(),
});

test("after any writes, edits and restarts, a live reader and a late one hold what a list would", () => {
  fc.assert(
    fc.property(fc.array(action, { maxLength: 12 }), fc.constantFrom(1, 500, 1e6), (actions, pageBytes) => {
      let stream = openStream();
      let model: { value: number; runId: string; attempt: number; scope: string | null }[] = [];
      const attempts = { parent: 1, child: 1 };
      const live = new Reader();
      let written = 0;
      const page = actions.some(({ writes }) => writes.some(({ count }) => count > 4)) ? 1e4 : pageBytes;
      for (const [index, { writes, restarts, edited, reads }] of actions.entries()) {
        for (const { runId, scope, count } of writes) {
          const writer = { runId, attempt: attempts[runId] };
          const values = Array.from({ length: count }, () => written++);
          stream.write(writer, scope, values);
          model.push(...values.map((value) => ({ value, scope, ...writer })));
        }
        stream.commit();
        if (restarts) stream = openStream(stream.sql);
        if (edited) {
          const { runId, edit } = edited;
          const attempt = edit.type === "withdraw-earlier" ? ++attempts[runId] : attempts[runId];
          const owned = (names: string[]) =>
            model.filter((c) => c.runId === runId && names.includes(c.scope!));
          const moved = edit.type === "move" ? edit.groups.flatMap(owned) : [];
          const gone = new Set(moved);
          if (edit.type === "withdraw") for (const chunk of owned(edit.scopes)) gone.add(chunk);
          if (edit.type === "withdraw-earlier") {
            const names = ["", "a", "b", "c"].filter((scope) => !edit.keptScopes.includes(scope));
            for (const chunk of owned(names)) gone.add(chunk);
          }
          model = [...model.filter((chunk) => !gone.has(chunk)), ...moved];
          stream.edit({ runId, attempt }, edit, `${index}`);
          const { nextSeq } = stream.store;
          stream.edit({ runId, attempt }, edit, `${index}`);
          expect(stream.store.nextSeq).toBe(nextSeq);
        }
        if (reads) live.catchUp(stream.store, page);
      }
      const values = model.map(({ value }) => value);
      const late = new Reader();
      expect(late.catchUp(stream.store, page)).toEqual(values);
      expect(late.chunksRead).toBe(values.length);
      live.catchUp(stream.store, page);
      expect(live.held).toEqual(late.held);
      expect(peekLast(stream.store).last?.seq).toBe(late.held.at(-1)?.seq);
      const { bytes } = stream.sql.first<any>("SELECT total(length(data)) AS bytes FROM blocks");
      expect(stream.store.sizeBytes).toBe(bytes);
    }),
    { seed: 13, numRuns: 150 },
  );
});

test("withdrawn bytes do not count towards the stream's limit", () => {
  const stream = openStream(nodeSql(), 20_000);
  for (let attempt = 1; attempt <= 50; attempt++) {
    stream.edit({ runId: "run", attempt }, { type: "withdraw-earlier", keptScopes: [] }, `${attempt}`);
    stream.write({ runId: "run", attempt }, "", [String(attempt).repeat(5000)]);
    stream.commit();
  }
  expect(new Reader().catchUp(stream.store, 1e6)).toEqual(["50".repeat(5000)]);
});

test("a commit of one owner's chunks writes one row", () => {
  const stream = openStream();
  const changes = () => stream.sql.first<any>("SELECT total_changes() AS count").count;
  const before = changes();
  for (let n = 0; n < 10; n++) {
    stream.write({ runId: "run", attempt: 1 }, "step", [n]);
    stream.commit();
  }
  expect(changes() - before).toBe(10);
});

test("chunks stored under the first schema stay, through a withdrawal", () => {
  const sql = nodeSql();
  migrateObject(sql, STREAM_SCHEMA.slice(0, 1));
  sql.run(
    "INSERT INTO blocks VALUES (0, 1, 0, 6, NULL, NULL, ?)",
    new TextEncoder().encode('"old"\n').buffer,
  );
  const stream = openStream(sql);
  stream.write({ runId: "run", attempt: 1 }, "", ["new"]);
  stream.commit();
  stream.edit({ runId: "run", attempt: 2 }, { type: "withdraw-earlier", keptScopes: [] }, "key");
  expect(new Reader().catchUp(stream.store, 1e6)).toEqual(["old"]);
});
