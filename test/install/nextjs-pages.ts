import type { Page } from "playwright-core";
import { expect } from "vitest";

const PATIENCE_MS = 120_000;

/** The page that `tideway init` writes. */
export async function expectFirstPageToWork(page: Page): Promise<void> {
  page.setDefaultTimeout(PATIENCE_MS);
  await page.goto("/tideway");
  await page.getByRole("button", { name: "Run the task" }).click();
  await page.getByText("Hello, Next.js!", { exact: true }).waitFor();
}

/** Through a failed attempt and a reload, the page ends with the last attempt's lines, each once. */
export async function expectReportToSurvive(page: Page): Promise<void> {
  page.setDefaultTimeout(PATIENCE_MS);
  const problems: string[] = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("request", (request) => {
    if (!/^(data:|http:\/\/127\.0\.0\.1:)/.test(request.url())) problems.push(request.url());
  });
  await page.goto("/");
  await page.getByLabel("Topic").fill("otters");
  await page.getByRole("button", { name: "Start" }).click();
  await page.getByText("Summary of otters (attempt 2)").waitFor();
  expect(await page.getByText("(attempt 1)").count()).toBe(0);

  await page.reload();
  await page.getByText("COMPLETED, attempt 2").waitFor();
  await page.getByText("Next steps of otters").waitFor();
  const sections = ["Summary", "Background", "Method", "Findings", "Risks", "Costs", "Options", "Next steps"];
  expect(await page.getByRole("listitem").allTextContents()).toEqual(
    sections.map((section) => `${section} of otters (attempt 2)`),
  );
  expect(await page.getByLabel("Progress").getAttribute("value")).toBe("1");
  expect(problems).toEqual([]);
}
