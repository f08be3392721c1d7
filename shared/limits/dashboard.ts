import type { SettingsTable } from "../setting.ts";

export const dashboardSettings = {} as const satisfies SettingsTable;
