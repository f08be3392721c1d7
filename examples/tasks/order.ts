import { AbortTaskRunError, logger, metadata, task, wait } from "tideway/sdk";

/** Fails its first attempt, to show a retry. */
export const charge = task({
  id: "charge",
  description: 'Fails once, then succeeds. Try {"cents":500}',
  retry: { maxAttempts: 3, minTimeoutInMs: 500 },
  queue: { concurrencyLimit: 5 },
  run: async ({ cents }: { cents: number }, { ctx }) => {
    if (!(cents > 0)) throw new AbortTaskRunError("The amount must be positive");
    if (ctx.attempt.number === 1) throw new Error("The card network timed out");
    return { receipt: `receipt-${ctx.run.id}`, chargedAt: new Date() };
  },
});

/** Waits for a person, then for a child run. POST `{"approved":true}` to the `approvalUrl` in its metadata. */
export const order = task({
  id: "order",
  description: 'Waits for approval, then charges. Try {"cents":500}',
  run: async ({ cents }: { cents: number }) => {
    const token = await wait.createToken({ timeout: "1h" });
    metadata.set("approvalUrl", token.url);
    logger.info("Waiting for approval", { cents });
    const { approved } = await wait.forToken<{ approved: boolean }>(token).unwrap();
    if (!approved) return { status: "declined" };
    return { status: "paid", ...(await charge.triggerAndWait({ cents }).unwrap()) };
  },
});
