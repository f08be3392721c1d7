import { EventEmitter } from "node:events";
import { afterEach, expect, it, vi } from "vitest";
import { SIGNAL_ECHO_MS } from "../../shared/limits.ts";
import { stopOnSignals } from "./service.ts";

vi.mock("./terminal.ts", () => ({ printLine() {} }));
afterEach(() => vi.useRealTimers());

it.each([
  ["SIGINT", SIGNAL_ECHO_MS - 1, ["drain"]],
  ["SIGINT", SIGNAL_ECHO_MS, ["drain", "stop"]],
  ["SIGTERM", 0, ["drain", "stop"]],
])("after a SIGINT, %s in %i ms makes %j", (second, laterMs, expected) => {
  vi.useFakeTimers();
  const calls: string[] = [];
  const source = new EventEmitter();
  stopOnSignals({ drain: () => calls.push("drain"), stop: () => calls.push("stop") }, source);
  source.emit("SIGINT", "SIGINT");
  vi.advanceTimersByTime(laterMs);
  source.emit(second, second);
  expect(calls).toEqual(expected);
});
