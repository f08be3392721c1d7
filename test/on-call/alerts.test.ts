import { EventEmitter, on } from "node:events";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { type AlertMessage, alerts, runs, task } from "../../sdk/index.ts";
import { callingAs, inEnvironment } from "../api/support.ts";
import { listen, runCli } from "../support/cli.ts";
import { startServer } from "../support/server.ts";

/** A webhook on loopback, which gives these statuses and then 204. A redirect leads back to itself. */
async function receiver(context, ...statuses: number[]) {
  const events = new EventEmitter();
  const calls = on(events, "call");
  const url = await listen(context, async (request, response) => {
    events.emit("call", { path: request.url, headers: request.headers, body: await text(request) });
    response.writeHead(statuses.shift() ?? 204, { location: "/elsewhere" }).end();
  });
  return { url: `${url.origin}/hook`, next: async () => (await calls.next()).value[0] };
}

const broken = task({
  id: "broken",
  retry: { maxAttempts: 1 },
  run: async (message: string) => {
    throw new Error(message);
  },
});
const latest = () => expect.poll(async () => (await alerts.listDeliveries()).data[0], { timeout: 30_000 });
const FAILURES = { name: "Failures", event: "run.failed", interval: "1s" } as const;

test("a webhook is signed, is retried with the same id, and follows no redirect", (context) =>
  inEnvironment(async ({ serve }) => {
    const hook = await receiver(context, 307);
    const rule = await alerts.create({ ...FAILURES, target: { type: "webhook", url: hook.url } });
    await serve(broken);
    const { id } = await broken.trigger("No café");
    const calls = [await hook.next(), await hook.next()];
    for (const { path, body, headers } of calls) {
      expect([path, headers["webhook-id"]]).toEqual(["/hook", calls[0].headers["webhook-id"]]);
      expect(new Webhook(rule.secret).verify(body, headers)).toMatchObject({
        type: "run.failed",
        data: { count: 1, errors: [{ runId: id, message: "Error: No café" }] },
      });
      expect(() => new Webhook(rule.secret).verify(`${body} `, headers)).toThrow(/signature/);
    }
    await latest().toMatchObject({ status: "DELIVERED", attempts: 2 });
    expect(JSON.stringify(await alerts.list())).not.toMatch(/whsec_|\/hook/);
  })(context));

test("Slack hears only of errors that are new, and their text stays text", (context) =>
  inEnvironment(async ({ serve }) => {
    const hook = await receiver(context);
    await serve(broken);
    await runs.poll(await broken.trigger("Known"));
    await alerts.create({ ...FAILURES, event: "error.new", target: { type: "slack", url: hook.url } });
    await runs.poll(await broken.trigger("Known"));
    await broken.trigger("<!channel> & co");
    const body = JSON.parse((await hook.next()).body);
    expect(body).toEqual({
      text: expect.stringContaining("1 new error\n• 1 × broken: Error: &lt;!channel&gt; &amp; co\n<http"),
    });
  })(context));

test("an alert's task that replays the failure and fails itself is triggered once", (context) =>
  inEnvironment(async ({ serve }) => {
    const hook = await receiver(context);
    const heal = task({
      id: "heal",
      retry: { maxAttempts: 1 },
      async run({ data }: AlertMessage) {
        await runs.replay(data.errors[0].runId);
        await broken.trigger("Child");
        throw new Error("Could not heal");
      },
    });
    await serve(broken, heal);
    await alerts.create({ ...FAILURES, target: { type: "task", task: "heal" } });
    await alerts.create({ ...FAILURES, target: { type: "webhook", url: hook.url } });
    await broken.trigger("First");
    for (let told = 0; told < 4; ) told += JSON.parse((await hook.next()).body).data.count;
    expect((await runs.list({ taskIdentifier: "heal" })).data).toHaveLength(1);
  })(context));

test("the command adds a rule that tells when runners go and come", (context) =>
  inEnvironment(async ({ serve, apiUrl, secretKey }) => {
    const hook = await receiver(context);
    const env = { TRIGGER_API_URL: apiUrl, TRIGGER_SECRET_KEY: secretKey };
    const flags = `--event runners.absent --after 1s --interval 1s --webhook ${hook.url}`.split(" ");
    expect((await runCli(["alerts", "create", "Runners", ...flags], { env })).stdout).toContain("whsec_");
    expect(JSON.parse((await hook.next()).body).data.status).toBe("firing");
    await serve(broken);
    expect(JSON.parse((await hook.next()).body).data.status).toBe("resolved");
    expect((await runCli(["alerts", "deliveries"], { env })).stdout).toContain(
      "No runner has been connected",
    );
  })(context));

test("a message outlives a kill, and outside local development loopback is refused", async (context) => {
  const server = await startServer();
  context.onTestFinished(() => server.stop());
  const env = await server.createEnvironment();
  const hook = await receiver(context, ...Array(12).fill(500));
  await callingAs(env, env.secretKey, async () => {
    const options = { ...FAILURES, target: { type: "webhook", url: hook.url } } as const;
    await alerts.test((await alerts.create(options)).id);
    await latest().toMatchObject({ error: "The webhook answered 500" });
    await server.restart({ vars: { ALLOW_PRIVATE_WEBHOOKS: "false" } });
    await expect(alerts.create(options)).rejects.toThrow(/private or loopback/);
    await latest().toMatchObject({ status: "PENDING", error: expect.stringContaining("refused") });
  });
});
