import { auth, deployments, prompts, query, runs, webhooks } from "@trigger.dev/sdk";
import { expect, test } from "vitest";
import { createEnvironment } from "../support/server.ts";
import { inEnvironment } from "./support.ts";

test(
  "what the official SDK offers and Tideway lacks is refused with advice",
  inEnvironment(async ({ projectRef }) => {
    for (const [call, advice] of [
      [() => runs.list(projectRef), /across a project\. Call/],
      [() => deployments.list(), /tideway run/],
      [() => deployments.retrieveCurrent(), /tideway run/],
      [() => prompts.list(), /prompts\. Keep/],
      [() => prompts.resolve("greeting", {}), /prompts\. Keep/],
      [() => query.execute("SELECT 1"), /queries or reports\. Use/],
      [() => webhooks.waiter.cancel("waiter_1"), /webhook endpoints\. Receive/],
    ]) {
      await expect(call(), String(call)).rejects.toThrow(advice);
    }
  }),
);

test.for([
  { slug: "dev", outcome: "422 Tideway does not support branches. Create an environment for each instead." },
  { slug: "prod", outcome: "listed" },
])("a branch, as the SDK finds one on Vercel, with a $slug key", async ({ slug, outcome }) => {
  const { apiUrl, secretKey } = await createEnvironment({ slug });
  const client = { baseURL: apiUrl, accessToken: secretKey, previewBranch: "main" };
  const answer = await auth
    .withAuth(client, async () => runs.list())
    .then(
      () => "listed",
      (error) => `${error.status} ${error.error?.error ?? error.message}`,
    );
  expect(answer).toBe(outcome);
});
