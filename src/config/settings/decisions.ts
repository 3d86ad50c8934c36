export const decisionSettings = {};
