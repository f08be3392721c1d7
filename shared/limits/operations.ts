import type { SettingsTable } from "../setting.ts";

export const operationsSettings = {} as const satisfies SettingsTable;
