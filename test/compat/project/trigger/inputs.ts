import { streams, task } from "@trigger.dev/sdk";
import { note, passGate } from "../probe.ts";

const answers = streams.input<{ answer: string }>({ id: "answers" });

export const suspended = task({
  id: "input-wait",
  run: async (_: void, { ctx }) => {
    await passGate(ctx.run.id);
    const early = await answers.wait();
    await note(ctx.run.id, "asking");
    const late = await answers.wait({ timeout: "1m", tags: ["approval"] }).unwrap();
    return { early, late };
  },
});

export const unanswered = task({
  id: "input-timeouts",
  run: async () => {
    const waited = await answers.wait({ timeout: "1s" });
    const listened = await answers.once({ timeoutMs: 20 });
    return { waited: waited.ok, listened: listened.ok, peeked: answers.peek() ?? "nothing" };
  },
});

export const rememberedAnswer = task({
  id: "input-idempotent",
  run: async (_: void, { ctx }) => {
    const { answer } = await answers.wait({ idempotencyKey: `ask-${ctx.run.id}` }).unwrap();
    if (ctx.attempt.number === 1) throw new Error("again");
    return answer;
  },
});

export const listening = task({
  id: "input-listen",
  run: async (_: void, { ctx }) => {
    await passGate(ctx.run.id);
    const first = await answers.once().unwrap();
    const heard: string[] = [];
    await new Promise<void>((resolve) => {
      answers.on(({ answer }) => {
        heard.push(answer);
        if (answer === "stop") resolve();
      });
      void note(ctx.run.id, "listening");
    });
    return { first, heard };
  },
});
