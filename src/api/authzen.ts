export const authzenEndpoints = {};
