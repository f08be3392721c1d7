import { expect, test } from "vitest";
import { StreamStore } from "../../durable-objects/stream-log/store.ts";
import { Watchers } from "../../durable-objects/stream-log/watchers.ts";
import { MAX_STREAM_WATCHERS } from "../../shared/limits.ts";
import { range } from "../support/batches.ts";
import { nodeSql } from "../support/node-sql.ts";

test("a stream holds a limited number of open waits, and one that ends makes room", () => {
  const sql = nodeSql();
  const watchers = new Watchers(sql, new StreamStore(sql, 0));
  const add = (index: number) => watchers.add({ tokenId: `token-${index}` }, 0);
  range(MAX_STREAM_WATCHERS).forEach(add);
  expect(() => add(MAX_STREAM_WATCHERS)).toThrow(expect.objectContaining({ status: 422 }));
  watchers.markDelivered("token-0");
  expect(() => add(MAX_STREAM_WATCHERS)).not.toThrow();
});
