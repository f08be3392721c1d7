import { schemaTask, task } from "@trigger.dev/sdk";
import { type } from "arktype";
import * as runtypes from "runtypes";
import * as superstruct from "superstruct";
import * as valibot from "valibot";
import * as yup from "yup";
import { z } from "zod";
import { note } from "../probe.ts";

const run = async (payload: { name: string }) => payload.name.toUpperCase();

export const withYup = schemaTask({
  id: "schema/yup",
  schema: yup.object({ name: yup.string().strict().required() }),
  run,
});
export const withSuperstruct = schemaTask({
  id: "schema/superstruct",
  schema: superstruct.object({ name: superstruct.string() }),
  run,
});
export const withArkType = schemaTask({
  id: "schema/arktype",
  schema: type({ name: "string" }).assert,
  run,
});
export const withRuntypes = schemaTask({
  id: "schema/runtypes",
  schema: runtypes.Object({ name: runtypes.String }),
  run,
});
export const withValibot = schemaTask({
  id: "schema/valibot",
  schema: valibot.parser(valibot.object({ name: valibot.string() })),
  run,
});
export const withFunction = schemaTask({
  id: "schema/function",
  schema: (data: unknown) => {
    const { name } = data as { name: unknown };
    if (typeof name !== "string") throw new Error("name must be a string");
    return { name };
  },
  run,
});

export const withZod = schemaTask({
  id: "schema/zod",
  schema: z.object({ name: z.string().default("nobody"), born: z.coerce.date() }),
  onStartAttempt: ({ ctx }) => note(ctx.run.id, "started"),
  run: async ({ name, born }) => ({ name, year: born.getUTCFullYear() }),
});

export const triggersInvalid = task({
  id: "triggers-invalid",
  run: () =>
    withZod.trigger({ born: "not a date" }).then(
      () => "accepted",
      (error: Error) => error.name,
    ),
});
