export { assistant } from "../chat/tasks/assistant.ts";
