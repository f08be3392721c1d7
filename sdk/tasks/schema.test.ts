import { type } from "arktype";
import * as runtypes from "runtypes";
import * as superstruct from "superstruct";
import * as valibot from "valibot";
import { expect, it } from "vitest";
import * as yup from "yup";
import { z } from "zod";
import { parserFor } from "./schema.ts";
import { checkedPayload } from "./trigger-options.ts";

function custom(value: any) {
  if (typeof value.n !== "number") throw new RangeError("n");
  return value;
}

it.each([
  ["zod", z.object({ n: z.number() }), "ZodError"],
  ["async zod", z.object({ n: z.number() }).refine(async () => true), "ZodError"],
  ["yup", yup.object({ n: yup.number().required() }), "ValidationError"],
  ["superstruct", superstruct.object({ n: superstruct.number() }), "StructError"],
  ["an ArkType type", type({ n: "number" }), "TraversalError"],
  ["ArkType's assert", type({ n: "number" }).assert, "TraversalError"],
  ["runtypes", runtypes.Object({ n: runtypes.Number }), "ValidationError"],
  ["a valibot parser", valibot.parser(valibot.object({ n: valibot.number() })), "ValiError"],
  ["a Standard Schema", valibot.object({ n: valibot.number() }), "SchemaValidationError"],
  ["an object that asserts", { assert: (value) => void custom(value) }, "RangeError"],
  ["a function", custom, "RangeError"],
])("parses with %s, and throws its own error", async (_, schema, errorName) => {
  const parse = async (value: unknown) => parserFor(schema as never)(value);
  expect(await parse({ n: 1 })).toEqual({ n: 1 });
  await expect(parse({ n: "one" })).rejects.toMatchObject({ name: errorName });
});

it("refuses what is not a schema when the task is defined", () => {
  expect(() => parserFor({} as never)).toThrow("must be a Standard Schema");
});

it("sends a payload with its defaults filled in, but never lets a transform apply twice", async () => {
  const sent = (schema, input) => checkedPayload(input, parserFor(schema));
  expect(await sent(z.object({ a: z.number().default(1) }), { secret: 2 })).toEqual({ a: 1 });
  expect(
    await sent(
      z.number().transform((n) => n * 2),
      2,
    ),
  ).toBe(2);
  expect(await sent(z.string().transform(Number), "2")).toBe("2");
});
