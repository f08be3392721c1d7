// Checked by `npm run typecheck`, and never executed.
import { expectTypeOf } from "vitest";
import { runs, streams, task } from "../index.ts";
import {
  useRealtimeBatch,
  useRealtimeRun,
  useRealtimeRunWithStreams,
  useRealtimeStream,
  useRealtimeTaskTrigger,
  useRun,
} from "../react/index.ts";

const count = task({ id: "count", run: async (payload: { text: string }) => payload.text.length });
const greet = task({ id: "greet", run: async (name: string) => ({ greeting: name }) });
const handle = await count.trigger({ text: "" });

expectTypeOf((await runs.retrieve(handle)).output).toEqualTypeOf<number | undefined>();
expectTypeOf((await runs.poll<typeof greet>("run_1")).payload).toEqualTypeOf<string | undefined>();
expectTypeOf((await runs.retrieve("run_1")).output).toBeUnknown();

for await (const run of runs.subscribeToRunsWithTag<typeof count | typeof greet>("tag")) {
  if (run.taskIdentifier === "count") expectTypeOf(run.output).toEqualTypeOf<number | undefined>();
  else expectTypeOf(run.payload).toEqualTypeOf<string>();
}

for await (const part of runs.subscribeToRun(handle).withStreams<{ words: string }>()) {
  expectTypeOf(part.run.payload).toEqualTypeOf<{ text: string }>();
  if (part.type === "words") expectTypeOf(part.chunk).toEqualTypeOf<string>();
}

expectTypeOf(useRealtimeRun<typeof count>("run_1").run?.output).toEqualTypeOf<number | undefined>();
expectTypeOf(useRealtimeBatch<typeof greet>("batch_1").runs[0]?.payload).toEqualTypeOf<string | undefined>();
expectTypeOf(useRealtimeStream(streams.define<number>({ id: "n" }), "run_1").parts).toEqualTypeOf<number[]>();
expectTypeOf(useRealtimeRunWithStreams<typeof count, { words: string }>("run_1").streams.words).toEqualTypeOf<
  string[] | undefined
>();
expectTypeOf(useRun<typeof count>("run_1").run?.output).toEqualTypeOf<number | undefined>();
const counting = useRealtimeTaskTrigger<typeof count>("count");
expectTypeOf(counting.submit).parameter(0).toEqualTypeOf<{ text: string }>();
expectTypeOf(counting.run?.output).toEqualTypeOf<number | undefined>();
