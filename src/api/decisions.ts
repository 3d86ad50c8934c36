export const decisionEndpoints = {};
