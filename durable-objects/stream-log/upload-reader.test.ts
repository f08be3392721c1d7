import { expect, test } from "vitest";
import { textsOf } from "./piece.ts";
import { UploadReader } from "./upload-reader.ts";

test("a backlog of one-line HTTP chunks, as the official writer sends, shares commits", async () => {
  const lines = Array.from({ length: 1000 }, (_, n) => String(n));
  const unsent = lines.values();
  const body = new ReadableStream({
    type: "bytes",
    pull(controller) {
      const { value } = unsent.next();
      if (value !== undefined) return controller.enqueue(new TextEncoder().encode(`${value}\n`));
      controller.close();
      controller.byobRequest?.respond(0);
    },
  });
  const commits: string[][] = [];
  for await (const pieces of new UploadReader(body, 60_000).values()) commits.push(pieces.flatMap(textsOf));
  expect(commits.flat()).toEqual(lines);
  // The first few go at once, as a live writer's would.
  expect(commits.map((commit) => commit.length)).toEqual([1, 1, 1, 1, 1, 1, 1, 250, 250, 250, 243]);
});
