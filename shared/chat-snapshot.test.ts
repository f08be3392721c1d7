import { parseTranscriptBlob } from "@trigger.dev/core/v3";
import fc from "fast-check";
import { expect, test } from "vitest";
import { pageOfTranscript, parseSnapshot, serializeSnapshot } from "./chat-snapshot.ts";

const messages = [{ id: "a" }, { id: "b\n\0\ud800" }, { id: "c" }];
const snapshot = { messages, state: { store: 1 }, lastOutEventId: "7", lastInEventId: "2" };

test("reads back what it writes, and so does the official SDK", () => {
  const text = serializeSnapshot(snapshot);
  expect(parseSnapshot(text)).toEqual(snapshot);
  expect(parseTranscriptBlob(text)).toMatchObject({
    lastInEventId: "2",
    messages: messages.map((message) => ({ message })),
  });
});

test("reads version 1, and no later version", () => {
  expect(parseSnapshot(JSON.stringify({ version: 1, messages }))).toEqual({ messages, state: {} });
  expect(parseSnapshot(JSON.stringify({ version: 3, messages }))).toBeUndefined();
});

test("gives only messages with ids, whatever it is fed", () => {
  const junk = fc.oneof(
    fc.jsonValue(),
    fc.record({ message: fc.oneof(fc.jsonValue(), fc.record({ id: fc.jsonValue() })) }),
  );
  const texts = fc.oneof(
    fc.string(),
    fc
      .record({ version: fc.constantFrom(1, 2), messages: fc.array(junk), state: junk })
      .map((value) => JSON.stringify(value)),
    fc.array(junk).map((lines) => ['{"v":2}', ...lines.map((line) => JSON.stringify(line))].join("\n")),
  );
  fc.assert(
    fc.property(texts, (text) =>
      (parseSnapshot(text)?.messages ?? []).every(({ id }) => typeof id === "string"),
    ),
    { seed: 5, numRuns: 300 },
  );
});

test("gives an empty page before a message that is gone", () => {
  expect(pageOfTranscript(snapshot, { before: "gone", limit: 2 })).toMatchObject({
    messages: [],
    nextCursor: undefined,
  });
});
