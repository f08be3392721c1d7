import { expect, it, vi } from "vitest";
import { createSpan } from "./span.ts";

it("reports all that it was told, once, and nothing after its end", () => {
  const onEnd = vi.fn();
  const span = createSpan("first", { attributes: { a: 1 }, startTime: new Date(1000) }, onEnd);
  const link = { context: span.spanContext() };
  span.setAttribute("b", 2).addEvent("plain", [2, 0]).addEvent("full", { c: 3 }, new Date(2500));
  span.addLink(link).updateName("second").setStatus({ code: 2, message: "bad" }).end(new Date(4000));
  span.setAttribute("late", true).end();
  expect(span.isRecording()).toBe(false);
  const events = [
    { name: "plain", at: 2000 },
    { name: "full", at: 2500, attributes: { c: 3 } },
  ];
  expect(onEnd.mock.calls).toEqual([
    [{ name: "second", attributes: { a: 1, b: 2 }, events, links: [link], error: "bad", durationMs: 3000 }],
  ]);
});
