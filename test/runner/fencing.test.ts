import { expect, it } from "vitest";
import { request } from "../../sdk/core/http.ts";
import { metadata, runs, streams, tags, task, wait } from "../../sdk/index.ts";
import { approval, isWaiting, serveReplaceably } from "./client.ts";

it("refuses every write of an attempt that has been replaced, and applies none", async (test) => {
  const answers = streams.input<string>({ id: "answers" });
  const child = task({ id: "child", run: () => {} });
  const replaced = Promise.withResolvers<void>();
  const outcomes = Promise.withResolvers<Record<string, string>>();
  const listener = task({ id: "listener", run: () => answers.wait().unwrap() });
  const zombie = task({
    id: "zombie",
    retry: { maxAttempts: 2, minTimeoutInMs: 1 },
    run: async ({ token, other }, { ctx }) => {
      if (ctx.attempt.number > 1) return approval();
      await metadata.set("hasBegun", true).flush();
      await replaced.promise;
      const writes = {
        // Its own `metadata` is closed by now, so this goes by the route.
        metadata: () =>
          request("PUT", `/api/v1/runs/${ctx.run.id}/metadata`, { json: { metadata: { stale: true } } }),
        tags: () => tags.add("stale"),
        token: () => wait.completeToken(token, "stale"),
        cancel: () => runs.cancel(other),
        input: () => answers.send(other, "stale"),
        trigger: () => child.trigger(),
      };
      metadata.set("stale", true);
      const seen = {};
      for (const [name, write] of Object.entries(writes)) {
        seen[name] = await write().then(
          () => "accepted",
          (error) => error.code ?? error.name,
        );
      }
      outcomes.resolve(seen);
    },
  });
  const served = await serveReplaceably(test, [zombie, child, listener]);
  const { trigger, until, replaceRunner, openToken, complete, finished, options } = served;
  const token = (await wait.createToken({}, options)).id;
  const other = await trigger("listener");
  await until(other, isWaiting);
  const id = await trigger("zombie", { token, other });
  await until(id, (run) => run.metadata?.hasBegun);
  await replaceRunner();
  const approvalToken = await openToken(id);
  replaced.resolve();

  const names = ["metadata", "tags", "token", "cancel", "input", "trigger"];
  expect(await outcomes.promise).toEqual(Object.fromEntries(names.map((name) => [name, "stale_attempt"])));
  await complete(approvalToken);
  const run = await finished(id);
  expect([run.metadata.stale, run.tags, run.relatedRuns.children]).toEqual([undefined, [], []]);
  expect((await wait.retrieveToken(token, options)).status).toBe("WAITING");
  await answers.send(other, "live", { requestOptions: options });
  expect((await finished(other)).output).toBe("live");
});
