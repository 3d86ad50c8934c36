export const sourceEndpoints = {};
