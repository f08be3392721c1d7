import { streamText } from "ai";
import { chat } from "tideway/ai";
import { scriptedModel } from "../scripted-model.ts";

// For a real model, change this line: to "openai/gpt-4o" with AI_GATEWAY_API_KEY set, or to any provider's model.
const model = scriptedModel;

export const assistant = chat.agent({
  id: "assistant",
  run: ({ messages, signal }) => streamText({ model, messages, abortSignal: signal }),
});
