import { logger, task } from "tideway/sdk";

export const hello = task({
  id: "hello",
  run: async ({ name = "world" }: { name?: string } = {}) => {
    logger.info("Greeting", { name });
    return { greeting: `Hello, ${name}!` };
  },
});
