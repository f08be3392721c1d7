import { expect, test } from "vitest";
import { alerts, runs, tasks } from "../../../sdk/index.ts";
import { listen } from "../../support/cli.ts";
import { eventually, useBrowser, visit } from "./support.ts";

useBrowser();

test(
  "a selection is canceled, and a filter replayed",
  visit(async ({ page, open, click, panel }) => {
    const ids = [];
    for (const tag of ["a", "a", "b"])
      ids.push((await tasks.trigger("later", {}, { delay: "1h", tags: [tag] })).id);
    await runs.cancel(ids[2]);
    await open("/runs");
    await page.getByLabel("Select this page").check();
    await page.getByLabel(`Select ${ids[1]}`).uncheck();
    await click("Cancel 2 selected");
    await click("Cancel runs");
    await eventually(() => panel("Progress").textContent()).toContain("1 of 2 canceled, 1 failed");
    await eventually(() => panel("Canceled runs").locator("tbody tr").count()).toBe(1);
    expect((await runs.retrieve(ids[1])).status).toBe("DELAYED");

    await open("/runs?tag=a&period=1h");
    await click("Replay all");
    await page.getByText("Matching now: 2 runs").waitFor();
    await click("Replay runs");
    await eventually(() => panel("Progress").textContent()).toContain("2 of 2 replayed");
    await open("/bulk");
    await eventually(() => page.locator("tbody tr").count()).toBe(2);
  }),
);

test(
  "a replay's payload is edited, and keeps its types",
  visit(async ({ page, open, click }) => {
    for (const rest of [{}, { at: new Date(0) }]) {
      const { id } = await tasks.trigger("later", { to: "wrong", ...rest }, { delay: "1h" });
      await open(`/runs/${id}`);
      await click("Replay");
      const field = page.getByRole("dialog").getByLabel("Payload");
      await field.fill((await field.inputValue()).replace("wrong", "right"));
      await click("Replay run");
      await eventually(async () => page.url()).not.toContain(id);
      expect((await runs.retrieve(page.url().split("/").at(-1))).payload).toEqual({ to: "right", ...rest });
    }
  }),
);

test("a rule is added, tested, edited, paused and deleted", (context) =>
  visit(async ({ page, open, click, panel }) => {
    const url = await listen(context, (_, response) => response.end());
    await open("/alerts");
    await click("New rule");
    await page.getByLabel("Name", { exact: true }).fill("Slow");
    await page.getByLabel("When").selectOption("queue.delayed");
    await page.getByLabel("URL").fill(url.href);
    await click("Save rule");
    await page.getByText(/^whsec_/).waitFor();
    await click("Edit Slow");
    await page.getByLabel("For longer than").fill("10m");
    await click("Save rule");
    await click("Test Slow");
    await eventually(() => panel("Messages").textContent()).toContain("Delivered");
    await click("Pause Slow");
    await eventually(() => alerts.list()).toMatchObject([{ after: "10m", active: false }]);
    await click("Delete Slow");
    await click("Delete rule");
    await page.getByText("No rules yet").waitFor();
  })(context));
