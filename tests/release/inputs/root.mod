// An AR(1) with an unknown root. The posterior follows by quadrature.
var y;
varexo e;
parameters rho;
rho = 0.6;
model(linear);
y = rho * y(-1) + e;
end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y;
estimation(datafile='y.csv');
