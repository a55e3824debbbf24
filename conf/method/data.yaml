name: data
