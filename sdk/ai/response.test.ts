import { expect, test } from "vitest";
import { TurnResponse } from "./response.ts";

test("refuses more of an answer that is over the limit, but still sends its error", () => {
  const sent: string[] = [];
  const response = new TurnResponse({
    send: ({ type }) => (sent.push(type), 1_048_576),
    newMessageId: () => "id",
    alreadySent: [],
  });
  const write = (): void => response.write({ type: "data-progress", data: 1, transient: true });
  for (let count = 0; count < 33; count++) write();
  expect(write).toThrow("over the limit of 33554432");
  response.write({ type: "error", errorText: "too long" });
  expect([sent.length, sent.at(-1)]).toEqual([34, "error"]);
});
