export { type Endpoint, endpoints } from "./endpoints.ts";
export {
  createTaskHandler,
  type TaskHandler,
  type TaskHandlerEnv,
  type TaskHandlerOptions,
} from "./handler.ts";
