import fc from "fast-check";
import { expect, it } from "vitest";
import { MAX_ERROR_CAUSES, MAX_ERROR_TEXT_LENGTH } from "../../shared/limits.ts";
import { RunErrorBody } from "../../shared/schemas.ts";
import { fromRunError, toRunError } from "./run-errors.ts";

it("carries an error's name, stack and causes to a parent", () => {
  const thrown = new TypeError("outer", { cause: new RangeError("inner", { cause: { code: 1 } }) });
  expect(fromRunError(toRunError(thrown))).toMatchObject({
    name: "TypeError",
    stack: thrown.stack,
    cause: { name: "RangeError", message: "inner", cause: { message: '{"code":1}' } },
  });
  expect(fromRunError(toRunError("text"))).toBe("text");
  expect(fromRunError(toRunError({ code: 1 }))).toEqual({ code: 1 });
});

it("bounds text and cycles of causes", () => {
  const inner = new Error("inner");
  inner.cause = inner;
  const stored: any = toRunError(new Error("x".repeat(MAX_ERROR_TEXT_LENGTH + 1), { cause: inner }));
  expect([stored.message.length, stored.causes.length]).toEqual([MAX_ERROR_TEXT_LENGTH, MAX_ERROR_CAUSES]);
});

it("turns any thrown value into an error that the engine accepts", () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  expect(toRunError(proxy).type).toBe("STRING_ERROR");
  const check = (value: unknown) => {
    for (const thrown of [value, Object.assign(new Error(), { message: value, name: value, cause: value })]) {
      expect(RunErrorBody.safeParse(toRunError(thrown)).success).toBe(true);
    }
  };
  fc.assert(fc.property(fc.anything({ withBigInt: true, withNullPrototype: true }), check), { seed: 6 });
});
