import { expect, test } from "vitest";
import { runs, schedules, task, wait } from "../../../sdk/index.ts";
import { memberApi } from "../../dashboard/support.ts";
import { eventually, useBrowser, type Visit, visit } from "./support.ts";

useBrowser();

async function join(scene: Visit, role: string) {
  const member = await (await memberApi(scene)("POST", "", { name: "on-call", role })).json();
  await scene.page.goto(member.invitationUrl);
  await scene.click("Accept invitation");
  await scene.page.getByText(`on-call · ${role}`).waitFor();
  return member;
}

test(
  "the admin invites a member, changes their role and revokes them",
  visit(async (scene) => {
    const { page, open, click } = scene;
    const listed = async () => (await (await memberApi(scene)("GET")).json()).data;
    await open("/members");
    await click("Invite");
    await page.getByLabel("Name").fill("<b>support</b>");
    await click("Operator");
    await click("Make link");
    const link = () => page.locator(".command code").textContent();
    const first = await link();
    expect(first).toContain("/dashboard#invitation=");
    expect(await listed()).toMatchObject([{ name: "<b>support</b>", role: "operator" }]);
    await click("New link for <b>support</b>");
    await eventually(link).not.toBe(first);
    await page.getByLabel("Role of <b>support</b>").selectOption("viewer");
    await eventually(listed).toMatchObject([{ role: "viewer" }]);
    await click("Revoke <b>support</b>");
    await click("Revoke");
    await page.getByText("No members yet").waitFor();
  }),
);

test(
  "an operator manages variables and keys",
  visit(
    async (scene) => {
      const { page, open, click, fetch, secretKey } = scene;
      const variables = async () => (await fetch("/runner/v1/variables")).text();
      await join(scene, "operator");
      await open("/variables");
      await click("Add variable");
      await page.getByLabel("Name").fill("PAYMENT_PROVIDER_KEY");
      await page.getByLabel("Value").fill("first");
      await click("Save");
      await click("Edit PAYMENT_PROVIDER_KEY");
      await page.getByLabel("Value").fill("second");
      await click("Save");
      await eventually(variables).toContain("second");
      await click("Delete PAYMENT_PROVIDER_KEY");
      await click("Delete");
      await eventually(variables).not.toContain("PAYMENT_PROVIDER_KEY");

      await open("/keys");
      await click("Show the key");
      await page.getByText(secretKey).waitFor();
      await click("New key");
      await click("Make key");
      await eventually(() => page.locator("tbody tr").count()).toBe(2);
      await page
        .getByRole("row")
        .filter({ hasText: secretKey })
        .getByRole("button", { name: "Revoke" })
        .click();
      await click("Revoke key");
      await eventually(async () => (await fetch("/api/v1/runs")).status).toBe(401);
    },
    { signedOut: true },
  ),
);

test(
  "a viewer finds the run at a waitpoint, is offered no change, and is signed out on revocation",
  visit(
    async (scene) => {
      const { page, open, click, serve } = scene;
      const approval = task({ id: "approval", run: async () => wait.forToken(await wait.createToken()) });
      await serve(approval);
      const run = await approval.trigger();
      const { id, invitationUrl } = await join(scene, "viewer");
      expect(await page.getByRole("navigation", { name: "Pages" }).textContent()).not.toMatch(
        /keys|Variables|Members/,
      );
      await open("/keys");
      await page.getByText("Only an operator can open this page").waitFor();
      await open("/tokens");
      await page.getByTitle(run.id).waitFor();
      expect(await page.getByRole("button", { name: "Complete" }).isDisabled()).toBe(true);
      await page.getByTitle(run.id).click();
      expect(await page.getByRole("button", { name: "Cancel" }).isDisabled()).toBe(true);
      await memberApi(scene)("DELETE", `/${id}`);
      await page.getByRole("heading", { name: "Sign in" }).waitFor();
      await page.goto(invitationUrl);
      await click("Accept invitation");
      await page.getByRole("alert").getByText("Ask for a new link").waitFor();
    },
    { signedOut: true },
  ),
);

test(
  "a schedule declared in code can be paused",
  visit(async ({ page, open, click, serve }) => {
    await serve(schedules.task({ id: "yearly", cron: "0 0 1 1 *", run: async () => {} }));
    await open("/schedules");
    await click("Pause the schedule of yearly");
    await eventually(() => page.locator("tbody .status").textContent()).toBe("Paused");
    expect((await schedules.list()).data).toMatchObject([{ type: "DECLARATIVE", active: false }]);
  }),
);

test(
  "on a phone, no label or stack trace is cut off",
  visit(
    async ({ page, open, serve }) => {
      const failing = task({
        id: "reconcile-the-invoices-of-every-enterprise-customer",
        retry: { maxAttempts: 1 },
        run: async () => {
          throw new Error("The payment provider refused the request for the third time today");
        },
      });
      await serve(failing);
      const { id } = await failing.trigger();
      await runs.poll(id, { pollIntervalMs: 50 });
      const cutOff = () =>
        page.locator("main :is(h1, pre, dt, dd, th, td, .truncate, .row-link)").evaluateAll((elements) =>
          elements
            .filter((it) => it.scrollWidth > it.clientWidth + 1 || it.scrollHeight > it.clientHeight + 2)
            // The timeline's rows have one height, and a tap on one shows its text whole.
            .filter((it) => it.clientWidth > 0 && !it.closest(".waterfall"))
            .map((it) => it.textContent),
        );
      for (const path of [`/runs/${id}`, "", "/runs", "/tasks", "/queues"]) {
        await open(path);
        await page.locator("main").getByText(failing.id).filter({ visible: true }).first().waitFor();
        expect.soft([path, await cutOff()]).toEqual([path, []]);
      }
    },
    { context: { viewport: { width: 375, height: 740 } } },
  ),
);
