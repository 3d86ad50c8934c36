export const accessKeyEndpoints = {};
