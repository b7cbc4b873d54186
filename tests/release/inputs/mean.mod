// An unknown mean plus an AR(1) with a known root. The posterior has a closed form.
var x y;
varexo e;
parameters rho m;
rho = 0.8;
m = 0;
model(linear);
x = rho * x(-1) + e;
y = m + x;
end;
steady_state_model; x = 0; y = m; end;
shocks; var e; stderr 1; end;
estimated_params; m, normal_pdf, 0, 2; end;
varobs y;
estimation(datafile='y.csv');
