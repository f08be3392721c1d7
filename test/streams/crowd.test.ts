import { expect, test } from "vitest";
import { createEnvironment } from "../support/server.ts";
import { lines, openRun, range } from "./support.ts";

test("a crowd of readers, served a group at a time, all get every record and the end", async () => {
  const run = await openRun(await createEnvironment());
  const readers = await Promise.all(
    range(130).map((n) => run.read({ "last-event-id": String((n % 3) - 1) })),
  );
  await run.post(lines([0, 1, 2]));
  // Only a reader that has caught up is served by the writes that follow.
  await Promise.all(readers.map((reader) => reader.untilCount(1)));
  for (let index = 3; index < 10; index++) await run.post(lines([index]), index);
  await run.finish();
  const seen = await Promise.all(readers.map(async (reader) => (await reader.untilEnd()).values));
  expect(seen).toEqual(range(130).map((n) => range(10).slice(n % 3)));
});
