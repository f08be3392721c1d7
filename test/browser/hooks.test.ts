import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { auth, batch, metadata, runs, streams, task, tasks, wait } from "../../sdk/index.ts";
import { sleep } from "../../shared/backoff.ts";
import { inEnvironment } from "../api/support.ts";
import { range, retriedAnswer } from "../streams/support.ts";
import { launchBrowser, servePage } from "../support/browser.ts";
import { startProxy } from "../support/proxy.ts";

/** A page that renders any one hook under StrictMode, and records what it returns and calls. */
const pageUsing = (library: string) => `
  import { StrictMode } from "react";
  import { createRoot } from "react-dom/client";
  import * as hooks from "${library}";

  const root = createRoot(document.getElementById("root"));
  const seen = (window.seen = { views: new Set(), data: [], batches: [], completions: [], withdrawn: [] });
  function Probe({ hook, args, options }) {
    seen.result = hooks[hook](...args, {
      onData: (chunk) => seen.data.push(chunk),
      onParts: (parts) => seen.batches.push(parts.map((part) => part.id)),
      onComplete: (run, error) => seen.completions.push(error?.message ?? run.status),
      onWithdraw: ({ ranges }) => seen.withdrawn.push(...ranges),
      refreshAccessToken: options.freshToken && (async () => options.freshToken),
      ...options,
    });
    seen.views.add(seen.result.parts?.length);
    return null;
  }
  window.show = ({ connection, ...props }) =>
    root.render(
      <StrictMode>
        <hooks.TriggerAuthContext.Provider value={connection}><Probe {...props} /></hooks.TriggerAuthContext.Provider>
      </StrictMode>,
    );
  window.unmount = () => root.unmount();`;

let browser;
const sites = {};
beforeAll(async () => {
  [browser, sites.ours, sites.official] = await Promise.all([
    launchBrowser(),
    servePage({ source: pageUsing("./sdk/react/index.ts") }),
    servePage({ source: pageUsing("@trigger.dev/react-hooks") }),
  ]);
});
afterAll(() => Promise.all([browser?.close(), sites.ours?.close(), sites.official?.close()]));

function inPage(site: "ours" | "official", body) {
  return inEnvironment(async (env) => {
    const page = await browser.newPage();
    const errors = [];
    page.on("pageerror", (error) => errors.push(error));
    try {
      await page.goto(sites[site].url);
      await body({
        env,
        page,
        show: (hook, args, { accessToken, baseURL = env.apiUrl, ...options }) =>
          page.evaluate((props) => window.show(props), {
            hook,
            args,
            options,
            connection: { baseURL, accessToken },
          }),
        until: (condition) => page.waitForFunction(`seen.result && ${condition}`, undefined, { polling: 10 }),
        read: (expression) => page.evaluate(expression),
      });
      expect(errors).toEqual([]);
    } finally {
      await page.close();
    }
  });
}

const words = streams.define<string>({ id: "words" });

/** A run that nothing executes, whose stream the test writes. */
async function openRun(...chunks: string[]) {
  const { id, publicAccessToken: accessToken } = await tasks.trigger("idle", 1);
  const write = async (...more: string[]) => {
    for (const chunk of more) await words.append(chunk, { target: id });
  };
  await write(...chunks);
  return { id, accessToken, write };
}

describe.for(["ours", "official"] as const)("%s hooks", (site) => {
  test(
    "useRealtimeRun follows a run to its end",
    inPage(site, async ({ env, show, until, read }) => {
      const released = Promise.withResolvers<void>();
      const job = task({
        id: "job",
        run: async () => {
          await metadata.set("progress", 0.5).flush();
          await released.promise;
          return { at: new Date(9) };
        },
      });
      await env.serve(job);
      const { id, publicAccessToken } = await job.trigger();
      await show("useRealtimeRun", [id], { accessToken: publicAccessToken });
      await until("seen.result.run?.metadata?.progress === 0.5");
      released.resolve();
      await until("seen.completions.length > 0");
      expect(await read("seen.result.run")).toMatchObject({
        id,
        status: "COMPLETED",
        output: { at: new Date(9) },
      });
      expect(await read("seen.completions")).toEqual(["COMPLETED"]);
    }),
  );

  test(
    "useRealtimeTaskTriggerWithStreams triggers with a one-time token, and follows the run",
    inPage(site, async ({ env, show, until, read }) => {
      await env.serve(task({ id: "say", run: (text: string[]) => words.append(text[0]).then(() => "said") }));
      await show("useRealtimeTaskTriggerWithStreams", ["say"], {
        accessToken: await auth.createTriggerPublicToken("say"),
      });
      await until("seen.result.submit");
      await read("void seen.result.submit(['hi'], { tags: ['page'] })");
      await until("seen.result.run?.output === 'said' && seen.result.streams.words?.length");
      expect(await read("[seen.result.run.tags, seen.result.streams.words]")).toEqual([["page"], ["hi"]]);
    }),
  );

  test(
    "useWaitToken completes a token",
    inPage(site, async ({ show, until, read }) => {
      const token = await wait.createToken();
      await show("useWaitToken", [token.id], { accessToken: token.publicAccessToken });
      await until("seen.result.isReady && !seen.result.isCompleted");
      await read("void seen.result.complete({ approved: true })");
      await until("seen.result.isCompleted");
      expect((await wait.retrieveToken(token)).output).toEqual({ approved: true });
    }),
  );

  test(
    "useRealtimeStream shows each chunk once across a broken connection",
    inPage(site, async ({ env, show, until, read }) => {
      const proxy = await startProxy(env.apiUrl);
      try {
        const { id, accessToken, write } = await openRun("a", "b");
        await show("useRealtimeStream", [id, "words"], { accessToken, baseURL: proxy.url });
        await until("seen.result.parts.length >= 2");
        proxy.resetAll();
        await write("c", "d");
        await until("seen.result.parts.includes('d')");
        expect(await read("[seen.result.parts, seen.data]")).toEqual(Array(2).fill(["a", "b", "c", "d"]));
      } finally {
        await proxy.close();
      }
    }),
  );
});

describe("useRealtimeStream", () => {
  test(
    "carries on after being disabled or given a new token, and starts afresh for another run",
    inPage("ours", async ({ show, until, read }) => {
      const { id, accessToken, write } = await openRun("a");
      const args = [{ id: "words" }, id];
      await show("useRealtimeStream", args, { accessToken });
      await until("seen.result.parts.length === 1");
      await show("useRealtimeStream", args, { accessToken, enabled: false });
      await write("b");
      const wider = await auth.createPublicToken({ scopes: { read: { runs: true } } });
      expect(await read("seen.data")).toEqual(["a"]);
      await show("useRealtimeStream", args, { accessToken: wider });
      await until("seen.result.parts.includes('b')");
      expect(await read("[seen.result.parts, seen.batches.flat()]")).toEqual([
        ["a", "b"],
        ["0", "1"],
      ]);

      const other = await openRun("z");
      await show("useRealtimeStream", [{ id: "words" }, other.id], { accessToken: wider });
      await until("seen.result.parts.includes('z')");
      expect(await read("seen.result.parts")).toEqual(["z"]);
    }),
  );

  test(
    "starts where it is told to, and keeps at most maxParts",
    inPage("ours", async ({ show, until, read }) => {
      const { id, accessToken } = await openRun("a", "b", "c", "d");
      for (const [options, expected] of [
        [{ startIndex: 1 }, ["b", "c", "d"]],
        [{ lastEventId: "2", startIndex: 1, id: "resumed" }, ["d"]],
        [{ maxParts: 2 }, ["c", "d"]],
      ]) {
        await read("seen.batches.length = 0");
        await show("useRealtimeStream", [id, "words"], { accessToken, ...(options as object) });
        await until(`seen.batches.flat().includes("3") && seen.result.parts.join() === "${expected.join()}"`);
        expect(await read("seen.result.lastEventId")).toBe("3");
      }
    }),
  );

  test(
    "holds renders back for throttleInMs, and shows the rest when the stream ends",
    inPage("ours", async ({ show, until, read }) => {
      const { id, accessToken, write } = await openRun("first");
      await show("useRealtimeStream", [id, "words"], { accessToken, throttleInMs: 600_000 });
      await until("seen.result.parts.length === 1");
      await write("a", "b", "c");
      await until("seen.data.length === 4");
      await runs.cancel(id);
      await until("seen.result.parts.length === 4");
      expect(await read("[...seen.views]")).toEqual([0, 1, 4]);
    }),
  );

  test(
    "closes its connection on stop and on unmount",
    inPage("ours", async ({ page, show, until, read }) => {
      for (const end of ["seen.result.stop()", "unmount()"]) {
        const { id, accessToken } = await openRun(end);
        await show("useRealtimeStream", [id, "words"], { accessToken });
        await until(`seen.result.parts[0] === "${end}"`);
        const closed = page.waitForEvent("requestfailed", (request) => request.url().includes(id));
        await read(end);
        await closed;
        expect(await read("seen.result.parts")).toEqual([end]);
      }
    }),
  );

  test(
    "reports a refusal, and recovers with a refreshed token",
    inPage("ours", async ({ show, until, read }) => {
      const { id, accessToken } = await openRun("a");
      const expired = (ms) =>
        auth.createPublicToken({ scopes: { read: { runs: id } }, expirationTime: new Date(ms) });
      await show("useRealtimeStream", [id, "words"], { accessToken: await expired(0) });
      await until("seen.result.error?.status === 401");
      await show("useRealtimeStream", [id, "words"], {
        accessToken: await expired(1000),
        freshToken: accessToken,
      });
      await until("seen.result.parts.length === 1");
      expect(await read("seen.result.error")).toBeUndefined();
    }),
  );
});

test(
  "useRealtimeRunWithStreams completes once, with every chunk",
  inPage("ours", async ({ show, until, read }) => {
    const { id, accessToken, write } = await openRun("a");
    await show("useRealtimeRunWithStreams", [id], { accessToken });
    await until("seen.result.streams.words?.length === 1");
    await show("useRealtimeRunWithStreams", [id], {
      accessToken: await auth.createPublicToken({ scopes: { read: { runs: id } } }),
    });
    await streams.append("other", { n: 1 }, { target: id });
    await write("b");
    await runs.cancel(id);
    await until(
      "seen.completions.length > 0 && seen.result.streams.words.includes('b') && seen.result.streams.other",
    );
    expect(await read("[seen.result.streams, seen.completions]")).toEqual([
      { words: ["a", "b"], other: [{ n: 1 }] },
      ["CANCELED"],
    ]);
  }),
);

test(
  "useRealtimeBatch holds each run once, in order",
  inPage("ours", async ({ env, show, until, read }) => {
    const double = task({ id: "double", run: async (n: number) => n * 2 });
    const items = [1, 2, 3].map((payload) => ({ id: "double", payload }));
    const { batchId, publicAccessToken } = await batch.trigger(items);
    await show("useRealtimeBatch", [batchId], { accessToken: publicAccessToken });
    await until("seen.result.runs.length === 3");
    await env.serve(double);
    await until("seen.result.runs.every((run) => run.isSuccess)");
    expect(await read("seen.result.runs.map((run) => run.output)")).toEqual([2, 4, 6]);
  }),
);

test(
  "useRealtimeRunsWithTag adds runs as they are triggered",
  inPage("ours", async ({ show, until, read }) => {
    await tasks.trigger("idle", "before", { tags: ["t"] });
    await show("useRealtimeRunsWithTag", ["t"], {
      accessToken: await auth.createPublicToken({ scopes: { read: { tags: "t" } } }),
    });
    await until("seen.result.runs.length === 1");
    await tasks.trigger("idle", "untagged");
    await tasks.trigger("idle", "after", { tags: ["t"] });
    await until("seen.result.runs.length > 1");
    expect(await read("seen.result.runs.map((run) => run.payload)")).toEqual(["before", "after"]);
  }),
);

test(
  "useInputStreamSend delivers in order, and reports a refusal",
  inPage("ours", async ({ env, show, until, read }) => {
    const input = streams.input<number>({ id: "numbers" });
    const collector = task({
      id: "collector",
      run: async () => [
        await input.once().unwrap(),
        await input.once().unwrap(),
        await input.once().unwrap(),
      ],
    });
    await env.serve(collector);
    const handle = await collector.trigger();
    await show("useInputStreamSend", ["numbers", handle.id], { accessToken: handle.publicAccessToken });
    await until("seen.result.isReady");
    await read("[1, 2, 3].forEach((n) => seen.result.send(n))");
    expect((await runs.poll(handle)).output).toEqual([1, 2, 3]);
    await read("seen.result.send(4)");
    await until("seen.result.error?.status === 400 && !seen.result.isLoading");
  }),
);

test(
  "useRealtimeTaskTrigger sends a large payload, and reports a token that is used up",
  inPage("ours", async ({ env, show, until, read }) => {
    await env.serve(task({ id: "measure", run: (text: string) => text.length }));
    await show("useRealtimeTaskTrigger", ["measure"], {
      accessToken: await auth.createTriggerPublicToken("measure"),
    });
    await until("seen.result.submit");
    await read("seen.result.submit('x'.repeat(200_000))");
    await until("(seen.result.run?.isCompleted || seen.result.error)");
    expect(await read("[seen.result.run?.output, seen.result.error?.message]")).toEqual([200_000, undefined]);
    await read("seen.result.submit('again')");
    await until("seen.result.error?.status >= 400 && !seen.result.isLoading");
  }),
);

test(
  "useRun fetches a run again when it changes",
  inPage("ours", async ({ show, until, read }) => {
    const { id, accessToken } = await openRun();
    await show("useRun", [id], { accessToken });
    await until("seen.result.run && !seen.result.isLoading");
    expect(await read("[seen.result.run.payload, seen.result.run.isCompleted]")).toEqual([1, false]);
    await runs.cancel(id);
    await until("seen.result.run.status === 'CANCELED'");
  }),
);

test.for([
  ["useRealtimeStream", ["answer"], "seen.result.parts"],
  ["useRealtimeRunWithStreams", [], "seen.result.streams.answer"],
] as const)("%s replaces the answer of an attempt that failed", ([hook, args, parts], context) =>
  inPage("ours", async ({ env, show, until, read }) => {
    const released = Promise.withResolvers<void>();
    const job = retriedAnswer(released.promise);
    await env.serve(job);
    const { id, publicAccessToken: accessToken } = await job.trigger();
    await show(hook, [id, ...args], { accessToken });
    await until(`${parts}?.join(" ") === "one two"`);
    released.resolve();
    await until(`${parts}.includes("three")`);
    expect(await read(parts)).toEqual(["one", "two", "three"]);
  })(context),
);

test(
  "useRealtimeStream drops what was withdrawn while it was paused, and tells of chunks before its cursor",
  inPage("ours", async ({ env, show, until, read }) => {
    const released = Promise.withResolvers<void>();
    const job = retriedAnswer(released.promise);
    await env.serve(job);
    const { id, publicAccessToken: accessToken } = await job.trigger();
    const options = { accessToken, lastEventId: "0" };
    await show("useRealtimeStream", [id, "answer"], options);
    await until("seen.result.parts.join() === 'two'");
    await show("useRealtimeStream", [id, "answer"], { ...options, enabled: false });
    released.resolve();
    await runs.poll(id);
    await show("useRealtimeStream", [id, "answer"], options);
    await until("seen.result.parts.includes('three')");
    expect(await read("[seen.result.parts, seen.withdrawn]")).toEqual([
      ["one", "two", "three"],
      [{ first: 0, last: 1 }],
    ]);
  }),
);

test(
  "the official useRealtimeStream reads on through a withdrawal, and never sees one that came before it",
  inPage("official", async ({ env, page, show, until, read }) => {
    const released = Promise.withResolvers<void>();
    const job = retriedAnswer(released.promise);
    await env.serve(job);
    const { id, publicAccessToken: accessToken } = await job.trigger();
    const textOnceWhole = async () => {
      await until("seen.result.parts.includes('three')");
      return read("seen.result.parts.join(' ')");
    };
    await show("useRealtimeStream", [id, "answer"], { accessToken });
    await until("seen.result.parts.length === 2");
    released.resolve();
    expect(await textOnceWhole()).toBe("one two one two three");
    await page.reload();
    await show("useRealtimeStream", [id, "answer"], { accessToken });
    expect(await textOnceWhole()).toBe("one two three");
  }),
);

test(
  "useRealtimeStream says when the timeout that it was given has passed",
  inPage("ours", async ({ show, until, read }) => {
    const { id, accessToken } = await openRun("a");
    await show("useRealtimeStream", [id, "words"], { accessToken, timeoutInSeconds: 1 });
    await until("seen.result.timedOut");
    expect(await read("[seen.result.parts, seen.result.error]")).toEqual([["a"], undefined]);
  }),
);

test.concurrent.for(["ours", "official"] as const)(
  "%s useRealtimeStream, and streams.read, outlast a pause of 70 seconds",
  (site, context) =>
    inPage(site, async ({ show, until, read }) => {
      const tokens = range(30).map(String);
      const { id, accessToken, write } = await openRun(...tokens.slice(0, 4));
      const readOnServer = Array.fromAsync(await words.read(id));
      await show("useRealtimeStream", [id, "words"], { accessToken });
      await until("seen.result.parts.length === 4");
      // The pause itself is what is tested.
      await sleep(70_000);
      await write(...tokens.slice(4));
      await runs.cancel(id);
      await until("seen.result.parts.length === 30");
      expect(await read("[seen.result.parts, Boolean(seen.result.timedOut)]")).toEqual([tokens, false]);
      expect(await readOnServer).toEqual(tokens);
    })(context),
);

test(
  "useStream waits for a standalone stream, and follows it through a cut until it is closed",
  inPage("ours", async ({ env, show, until, read }) => {
    const proxy = await startProxy(env.apiUrl);
    try {
      const accessToken = await auth.createPublicToken({ scopes: { read: { streams: "feeds/*" } } });
      await show("useStream", ["feeds/a"], { accessToken, baseURL: proxy.url, waitForCreation: true });
      const feed = streams.open("feeds/a");
      await feed.append(0);
      await until("seen.result.parts.length === 1");
      await feed.append(1);
      await until("seen.result.parts.length === 2");
      expect(proxy.resetAll()).toBeGreaterThan(0);
      await feed.append(2);
      await feed.close();
      await until("seen.result.isClosed");
      expect(await read("[seen.result.parts, seen.data]")).toEqual([range(3), range(3)]);
      await show("useStream", ["other"], { accessToken });
      await until("seen.result.error?.status === 403 && seen.result.parts.length === 0");
    } finally {
      await proxy.close();
    }
  }),
);
