import { once } from "node:events";
import { locals, task, wait } from "@trigger.dev/sdk";
import { note } from "../probe.ts";
import { double } from "./waits.ts";

/** Names the step that throws, in the first `times` attempts. */
type Fault = { throwIn?: string; times?: number };
type Params = { payload: Fault; ctx: { run: { id: string }; attempt: { number: number } } };

async function step(name: string, { payload, ctx }: Params, detail?: unknown) {
  await note(ctx.run.id, detail === undefined ? name : `${name} ${JSON.stringify(detail)}`);
  const throws = payload.throwIn?.split(",").includes(name);
  if (throws && ctx.attempt.number <= (payload.times ?? Infinity)) throw new Error(`${name} threw`);
}

const messageOf = (error: unknown) => (error as Error).message;
const Connection = locals.create<string>("connection");

export const everyHook = task({
  id: "hooks-order",
  middleware: async (params) => {
    locals.set(Connection, `connection ${params.ctx.attempt.number}`);
    await step("middleware", params);
    await params.next();
    await step("middleware after", params);
  },
  init: async (params) => {
    await step("init", params);
    return { from: "init" };
  },
  onStart: (params) => step("onStart", params),
  onStartAttempt: (params) => step("onStartAttempt", params),
  catchError: (params) => step("catchError", params, messageOf(params.error)),
  onSuccess: (params) => step("onSuccess", params, params.output),
  onFailure: (params) => step("onFailure", params, messageOf(params.error)),
  onComplete: (params) => step("onComplete", params, params.result.ok),
  cleanup: (params) => step("cleanup", params, params.init),
  run: async (payload: Fault, { ctx, init }) => {
    await step("run", { payload, ctx }, init);
    return locals.getOrThrow(Connection);
  },
});

export const waitHooks = task({
  id: "hooks-waits",
  onWait: ({ ctx, wait }) => note(ctx.run.id, `onWait ${wait.type}`),
  onResume: ({ ctx, wait }) => note(ctx.run.id, `onResume ${wait.type}`),
  run: async (payload: { token: string }) => {
    await double.triggerAndWait(1);
    await double.batchTriggerAndWait([{ payload: 2 }]);
    await wait.forToken(payload.token);
  },
});

export const cancellable = task({
  id: "hooks-cancel",
  onCancel: async ({ ctx, runPromise, signal }) => {
    await note(ctx.run.id, `onCancel aborted=${signal.aborted} output=${String(await runPromise)}`);
  },
  run: async (_: void, { ctx, signal }) => {
    const aborted = once(signal, "abort");
    await note(ctx.run.id, "listening");
    await aborted;
    return "partial";
  },
});

export const describeContext = task({
  id: "context",
  queue: { name: "contexts" },
  run: async (_: void, { ctx }) => ctx,
});
