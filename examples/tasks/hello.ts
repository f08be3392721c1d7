import { logger, task } from "tideway/sdk";

export const hello = task({
  id: "hello",
  run: async (payload?: { name?: string }) => {
    const name = payload?.name ?? "world";
    logger.info("Greeting", { name });
    return { greeting: `Hello, ${name}!` };
  },
});
