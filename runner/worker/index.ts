export { type Endpoint, endpoints } from "./endpoints.ts";
export {
  createTaskHandler,
  type HostingTaskHandler,
  type TaskHandler,
  type TaskHandlerEnv,
  type TaskHandlerOptions,
} from "./handler.ts";
