// Checked by `npm run typecheck`, and never executed.
import type { Tool } from "ai";
import { type } from "arktype";
import * as runtypes from "runtypes";
import * as superstruct from "superstruct";
import * as valibot from "valibot";
import { expectTypeOf } from "vitest";
import * as yup from "yup";
import { z } from "zod";
import {
  locals,
  schedules,
  schemaTask,
  type TaskOutput,
  type TaskPayload,
  task,
  tasks,
  toolTask,
  wait,
} from "../index.ts";
import type { SchemaOutput } from "./schema.ts";

const greet = task({
  id: "greet",
  init: async () => ({ prefix: "Hi" }),
  run: async (payload: { name: string }, { init }) => ({ text: `${init.prefix} ${payload.name}` }),
  onSuccess: ({ payload, output, init }) => {
    expectTypeOf(payload).toEqualTypeOf<{ name: string }>();
    expectTypeOf(output).toEqualTypeOf<{ text: string }>();
    expectTypeOf(init).toEqualTypeOf<{ prefix: string } | undefined>();
  },
  handleError: (payload, _error, { retryAt }) => (payload.name ? { retryAt } : undefined),
});
expectTypeOf(greet.id).toEqualTypeOf<"greet">();
expectTypeOf<TaskPayload<typeof greet>>().toEqualTypeOf<{ name: string }>();
expectTypeOf<TaskOutput<typeof greet>>().toEqualTypeOf<{ text: string }>();
expectTypeOf(await greet.triggerAndWait({ name: "Ada" }).unwrap()).toEqualTypeOf<{ text: string }>();
// @ts-expect-error The name must be a string.
await greet.trigger({ name: 1 });
// @ts-expect-error So must each item's.
await greet.batchTrigger([{ payload: { name: 1 } }]);

const result = await tasks.triggerAndWait<typeof greet>("greet", { name: "Ada" });
// @ts-expect-error There is an output only if it is ok.
expectTypeOf(result.output);
if (result.ok) expectTypeOf(result.output.text).toBeString();
const [first] = (await tasks.batchTriggerAndWait<typeof greet>("greet", [])).runs;
if (first?.ok) expectTypeOf(first.output.text).toBeString();
// @ts-expect-error The id must be that task's.
await tasks.trigger<typeof greet>("other", { name: "Ada" });
await tasks.trigger("anything", { at: "all" });

const counted = task({
  id: "counted",
  run: async (count: number, { ctx }) => count + ctx.run.attempt.number,
  onStart: ({ payload }) => expectTypeOf(payload).toBeNumber(),
  handleError: ({ error, ctx }) => ({ skipRetrying: error === ctx }),
});
expectTypeOf<TaskOutput<typeof counted>>().toBeNumber();
await task({ id: "no-payload", run: () => 1 }).trigger();

const person = schemaTask({
  id: "person",
  schema: z.object({ name: z.string().default("Ada"), born: z.string().transform((text) => new Date(text)) }),
  run: async (payload) => payload,
});
expectTypeOf<TaskPayload<typeof person>>().toEqualTypeOf<{ name?: string | undefined; born: string }>();
expectTypeOf<TaskOutput<typeof person>>().toEqualTypeOf<{ name: string; born: Date }>();

type Parsed = { n: number };
declare function outputOf<Schema>(schema: Schema): SchemaOutput<Schema>;
const valibotParser = valibot.parser(valibot.object({ n: valibot.number() }));
const libraries = [
  schemaTask({ id: "a", schema: yup.object({ n: yup.number().required() }), run: (p) => p.n }),
  schemaTask({ id: "b", schema: superstruct.object({ n: superstruct.number() }), run: (p) => p.n }),
  schemaTask({ id: "c", schema: type({ n: "number" }), run: (p) => p.n }),
  schemaTask({ id: "d", schema: type({ n: "number" }).assert, run: (p) => p.n }),
  schemaTask({ id: "e", schema: runtypes.Object({ n: runtypes.Number }), run: (p) => p.n }),
  schemaTask({ id: "f", schema: valibot.object({ n: valibot.number() }), run: (p) => p.n }),
  schemaTask({ id: "g", schema: valibotParser, run: (p) => p.n }),
  schemaTask({ id: "h", schema: (value: unknown) => value as Parsed, run: (p) => p.n }),
] as const;
expectTypeOf<TaskOutput<(typeof libraries)[number]>>().toEqualTypeOf<number>();
expectTypeOf(outputOf(async (value: unknown) => value as Parsed)).toEqualTypeOf<Parsed>();
expectTypeOf(outputOf({ parse: async (value: unknown) => value as Parsed })).toEqualTypeOf<Parsed>();

const weather = toolTask({
  id: "weather",
  description: "The weather in a city",
  parameters: z.object({ city: z.string() }),
  run: async ({ city }) => city.length,
});
weather.tool satisfies Tool<{ city: string }, number>;

schedules.task({ id: "nightly", cron: "0 0 * * *", run: ({ timestamp }) => timestamp.getTime() });
expectTypeOf(await wait.forToken<Parsed>("token").unwrap()).toEqualTypeOf<Parsed>();
expectTypeOf(locals.get(locals.create<Date>("when"))).toEqualTypeOf<Date | undefined>();
// @ts-expect-error A wait needs a unit.
await wait.for({});
// @ts-expect-error There is no such machine.
task({ id: "huge", machine: "huge", run() {} });
