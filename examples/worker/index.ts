// Deploy with `wrangler deploy`, then run `tideway endpoint add https://<this Worker's address>`.
import { createTaskHandler } from "tideway/worker";
import * as tasks from "./tasks.ts";

const handler = createTaskHandler({ tasks });

export default handler;
export const TaskHost = handler.TaskHost;
