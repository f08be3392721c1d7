// A tenant's Worker whose tasks call a model. It also tells how many runners it has started, and how many have left.
import { createTaskHandler } from "../../runner/worker/index.ts";
import { step, streams, task, wait } from "../../sdk/index.ts";

const tokens = streams.define({ id: "tokens" });
const retry = { maxAttempts: 3, minTimeoutInMs: 10, maxTimeoutInMs: 10 };
const ask = async (url) => (await fetch(url)).text();

const answer = task({
  id: "answer",
  retry,
  async run(url) {
    const { body } = await fetch(url);
    await tokens.pipe(body.pipeThrough(new TextDecoderStream())).waitUntilComplete();
  },
});

const research = task({
  id: "research",
  retry,
  async run({ url, pauseSeconds }) {
    const plan = await step("plan", () => ask(`${url}/plan`));
    if (pauseSeconds) await wait.for({ seconds: pauseSeconds });
    return [plan, await step("write", () => ask(`${url}/write`))];
  },
});

const crawl = task({
  id: "crawl",
  async run({ url, pages }) {
    for (let page = 0; page < pages; page++) await ask(`${url}/${page}`);
  },
});

const handler = createTaskHandler({
  tasks: [answer, research, crawl],
  idleMs: 1500,
  subrequests: SUBREQUESTS,
});
const runners = { started: 0, left: 0 };

const counting = (context) => ({
  storage: context.storage,
  waitUntil(work) {
    runners.started++;
    context.waitUntil(work.then(() => runners.left++));
  },
});

export class TaskHost extends handler.TaskHost {
  constructor(state, env) {
    super(counting(state), env);
  }
}

export default {
  fetch: (request, env, context) =>
    request.url.endsWith("/runners")
      ? Response.json(runners)
      : handler.fetch(request, env, counting(context)),
};
