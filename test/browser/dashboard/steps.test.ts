import { expect, test } from "vitest";
import { runs, step, task } from "../../../sdk/index.ts";
import { eventually, runStatus, useBrowser, visit } from "./support.ts";

useBrowser();

test(
  "a run's steps show live, and it is replayed from the one that failed",
  visit(async ({ page, open, panel, click, serve }) => {
    const gate = Promise.withResolvers<void>();
    let mails = 0;
    let isBroken = true;
    const charge = async () => {
      await gate.promise;
      if (isBroken) throw new Error("<b>Declined</b>");
      return { receipt: "r_1" };
    };
    const order = task({
      id: "order",
      run: async () => {
        await step("mail", () => ({ sent: ++mails }));
        await step("invoice", () => "x".repeat(200_000));
        await Promise.all([
          step("pay", () => step("charge", charge, { retry: { maxAttempts: 2, minTimeoutInMs: 1 } })),
          step("reserve", () => (isBroken ? new Promise(() => {}) : "reserved")),
        ]);
      },
    });
    await serve(order);
    await open(`/runs/${(await order.trigger()).id}`);
    const column = (number: number) => panel("Steps").locator(`td:nth-child(${number})`).allTextContents();
    await eventually(() => column(1)).toEqual(["mail", "invoice", "pay", "↳ charge", "reserve"]);
    await eventually(() => column(2)).toEqual([
      "Completed",
      "Completed",
      "Executing",
      "Executing",
      "Executing",
    ]);
    gate.resolve();
    await eventually(() => column(2)).toEqual(["Completed", "Completed", "Failed", "Failed", "Interrupted"]);
    expect(await column(3)).toEqual([
      '{"sent":1}',
      "Large result",
      "<b>Declined</b>",
      "<b>Declined</b>",
      "–",
    ]);
    expect(await column(4)).toEqual(["1", "1", "1", "2", "1"]);

    await click("invoice");
    await click("Load result");
    await eventually(() => panel("Result").textContent()).toContain("xxxx");
    await click("Close");

    isBroken = false;
    await click("Replay from failed step");
    await click("Replay run");
    await runStatus(page).toBe("Completed");
    await eventually(() => column(2)).toEqual(Array(5).fill("Completed"));
    expect(mails).toBe(1);
  }),
);

test(
  "10,000 steps are paged, filtered and reversed",
  visit(async ({ page, open, panel, click, serve }) => {
    const many = task({
      id: "many",
      run: async () => {
        for (let done = 0; done < 10_000; done += 500) {
          const numbers = Array.from({ length: 500 }, (_, index) => done + index + 1);
          await Promise.allSettled(
            numbers.map((n) => step(`item ${n}`, () => (n === 7777 ? Promise.reject(new Error("No")) : n))),
          );
        }
      },
    });
    await serve(many);
    const { id } = await many.trigger();
    await runs.poll(id, { pollIntervalMs: 200 });
    await open(`/runs/${id}`);
    const names = () => panel("Steps").locator(".step-name").allTextContents();
    await eventually(() => panel("Steps").textContent()).toContain("10,000 steps");
    await eventually(names).toHaveLength(25);
    await click("Next page");
    await eventually(async () => (await names())[0]).toBe("item 26");
    await page.getByLabel("Step order").selectOption("newest");
    await eventually(async () => (await names())[0]).toBe("item 10000");
    await page.getByLabel("Step status").selectOption("FAILED");
    await eventually(names).toEqual(["item 7777"]);
  }),
);
